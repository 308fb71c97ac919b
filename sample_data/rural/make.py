"""Makes this folder's synthetic district: python sample_data/rural/make.py."""

import shutil
import tempfile
from pathlib import Path

import schoolloc_gis

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        study = schoolloc_gis.generate(scratch, zones=45, seed=2)
        for file in filter(Path.is_file, study.parent.iterdir()):
            shutil.copy(file, Path(__file__).parent)
