"""The sample studies that ship with the package."""

import filecmp
import shutil
from pathlib import Path

from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import suggestion
from schoolloc_gis.messages import Message
from schoolloc_gis.outputs.safe_folder import replacing_file

SAMPLES = ("coquimbo", "rural")


def copy_sample(name: str, folder: Path) -> Path:
    """Copy a sample into a folder, overwriting nothing, and give its study file."""
    if name not in SAMPLES:
        raise InputError(
            Message(
                "There is no sample '{name}'. {hint}", name=name, hint=suggestion(name, SAMPLES)
            )
        )
    package = Path(__file__).parents[1]
    # A wheel has the samples inside the package, and a checkout beside it.
    source = next(
        root / "sample_data" / name
        for root in (package, package.parent)
        if (root / "sample_data").is_dir()
    )
    files = [file for file in sorted(source.iterdir()) if file.is_file() and file.suffix != ".py"]
    for file in files:
        if (target := folder / file.name).exists() and not filecmp.cmp(file, target, shallow=False):
            raise InputError(
                Message(
                    "{target} is not the sample's own file, and would be overwritten. Choose "
                    "another --out folder. To run a study that you have edited: schoolloc run "
                    "{study} --out {folder}",
                    target=target,
                    study=folder / "study.toml",
                    folder=folder,
                )
            )
    for file in files:
        if not (folder / file.name).exists():
            with replacing_file(folder / file.name) as draft:
                shutil.copyfile(file, draft)
    return folder / "study.toml"
