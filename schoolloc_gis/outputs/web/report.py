"""report.html: one file that needs no network."""

import re
from contextlib import suppress
from importlib.resources import files
from pathlib import Path
from typing import Any
from urllib.parse import quote

import jinja2
from jinja2.bccache import Bucket
from markupsafe import Markup
from xstatic.pkg import leaflet

from schoolloc_gis.analysis.summary import MINUTE_BINS
from schoolloc_gis.machine import cache_folder
from schoolloc_gis.outputs import (
    affected,
    basis,
    briefs,
    firmness,
    level_briefs,
    proposals,
    spans,
    symbols,
    wording,
)
from schoolloc_gis.outputs.boundaries import tables as boundary_tables
from schoolloc_gis.outputs.boundaries import words as boundary_words
from schoolloc_gis.outputs.boundaries.levels import boundary_plans
from schoolloc_gis.outputs.breaches import inherited_problems
from schoolloc_gis.outputs.cautions import cautions
from schoolloc_gis.outputs.changes import changed_schools, weighed
from schoolloc_gis.outputs.consequences import consequences, left_out
from schoolloc_gis.outputs.language import Language, about
from schoolloc_gis.outputs.maps.sheets import Sheets
from schoolloc_gis.outputs.reach import words as reach_words
from schoolloc_gis.outputs.web import boundary_data, charts, report_data
from schoolloc_gis.outputs.web.svg import Svg
from schoolloc_gis.progress import Progress
from schoolloc_gis.result import (
    Result,
    all_plans,
    changes_schools,
    has_no_advice,
    ignores_money,
    only_rezones,
    opening_plan,
    redraws,
)
from schoolloc_gis.search.problem.zoning import SPLIT_SHARE
from schoolloc_gis.study.readers.text import printable

_SCRIPTS = ("elements.js", "school_table.js", "explorer.js", "finder.js", "page.js")


class _TemplateCache(jinja2.FileSystemBytecodeCache):
    """Compiled templates. A damaged file or a full disk costs only the time to compile again."""

    def load_bytecode(self, bucket: Bucket) -> None:
        with suppress(Exception):  # unpickling a damaged file can raise anything
            super().load_bytecode(bucket)

    def dump_bytecode(self, bucket: Bucket) -> None:
        with suppress(OSError):
            Path(self.directory).mkdir(parents=True, exist_ok=True)
            super().dump_bytecode(bucket)


def page_templates(say: Language) -> jinja2.Environment:
    """The templates of our pages, which escape all text."""
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        bytecode_cache=_TemplateCache(str(cache_folder() / "templates" / jinja2.__version__)),
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "ensure_ascii": False}

    # A filter that takes the context is never applied while compiling, which would leave one
    # language's marks in the cache.
    @jinja2.pass_context
    def number(_context: object, value: float | None, spec: str = ",.0f") -> str:
        return say.format_field(value, spec)

    templates.filters["num"] = number
    templates.globals.update(
        say=say,
        symbols=symbols,
        wording=wording,
        consequences=consequences,
        cautions=cautions,
        inherited_problems=inherited_problems,
        about=about,
        quote=quote,
    )
    return templates


def write_report(
    result: Result,
    say: Language,
    sheets: Sheets | None,
    path: Path,
    pictures: dict[str, str] | None = None,
) -> None:
    """Write the report.

    Args:
        result: Has every plan's figures and layers.
        say: The reader's language.
        sheets: The maps, or None if the study has no coordinates or too many zones.
        path: The HTML file.
        pictures: By plan for reach: its picture, as a URI that holds it.
    """
    templates = page_templates(say)
    svg = Svg()
    templates.filters["plan"] = all_plans(result).get
    templates.tests["only_rezones"] = only_rezones
    templates.globals.update(
        result=result,
        summary=result.summary,
        settings=result.summary["provenance"]["settings"],
        plans=all_plans(result),
        briefed=briefs.briefed_plans(result),
        pictures=pictures or {},
        reach=reach_words,
        basis=basis,
        affected=affected,
        firmness=firmness,
        proposals=proposals,
        has_no_advice=has_no_advice,
        changes_schools=changes_schools,
        redraws=redraws,
        ignores_money=ignores_money,
        boundary_plans=boundary_plans(result),
        boundary_tables=boundary_tables,
        boundary_words=boundary_words,
        finder_data=boundary_data.finder_data(result, say),
        feeder_rows=boundary_data.feeder_rows,
        split_share=SPLIT_SHARE,
        changed_schools=changed_schools,
        weighed=weighed,
        left_out=left_out,
        spans=spans,
        has_levels=spans.has_levels(result),
        has_no_zones=wording.has_no_zones(result),
        axis=charts.axis,
        span=charts.span,
        money_unit=charts.money_unit,
        minute_bins=MINUTE_BINS,
        outline=report_data.outline,
        shadings=report_data.SHADINGS,
        maps={
            name: [svg.paint(page, say.plan_title(name)) for page in sheets.whole(name)]
            for name in all_plans(result)
        }
        if sheets
        else None,
    )
    page = templates.get_template("report.html").render(
        first=opening_plan(result),
        style=own_file("report.css"),
        script=Markup("\n").join(map(own_file, _SCRIPTS)),
        leaflet=_leaflet() if sheets else None,
        data=report_data.table_data(result, say),
        map_data=report_data.map_data(result, say) if sheets else None,
    )
    path.write_text(printable(page), encoding="utf-8", newline="\n")


def write_briefs(
    result: Result,
    say: Language,
    sheets: Sheets | None,
    by_plan: dict[str, list[briefs.Brief]],
    folder: Path,
    progress: Progress,
) -> None:
    """Write a file for each plan, with a page for each of its changes.

    Args:
        result: Has every plan's figures and layers.
        say: The reader's language.
        sheets: The maps, or None if the study has no coordinates or too many zones.
        by_plan: What each page says, by the plan's key.
        folder: Where the files go. It is made if there are any.
        progress: Is told each step, and the share of it that is done.
    """
    template = page_templates(say).get_template("briefs.html")
    done = 0
    for name, own in by_plan.items():
        svg = Svg()
        maps = []
        for brief in own:
            progress("Writing briefs", done / sum(map(len, by_plan.values())))
            page = sheets and sheets.local(name, brief)
            done += 1
            maps.append(svg.paint(page, brief.title) if page else "")
        text = template.render(
            result=result,
            name=name,
            briefs=own,
            maps=maps,
            words=briefs,
            pair_headings=level_briefs.pair_headings(say),
            style=own_file("report.css"),
        )
        folder.mkdir(exist_ok=True)
        (folder / f"{name}.html").write_text(printable(text), encoding="utf-8", newline="\n")


def own_file(name: str) -> Markup:
    """One of our own style sheets or scripts, to go into a page as it is."""
    return _trusted(files(__package__).joinpath("templates", name).read_text(encoding="utf-8"))


def _trusted(code: str) -> Markup:
    return Markup(code)  # nosec B704: our own code or Leaflet's, never the user's text


def _leaflet() -> dict[str, Any]:
    """Leaflet's style and script, without what they would fetch."""
    style = Path(leaflet.BASE_DIR, "leaflet.css").read_text(encoding="utf-8")
    script = Path(leaflet.BASE_DIR, "leaflet.js").read_text(encoding="utf-8")
    return {
        "style": _trusted(re.sub(r"[\w-]+: url\([^)]*\);", "", style)),
        "script": _trusted(script.partition("//# sourceMappingURL")[0]),
    }
