"""A plan's map as in the paper's Figures 2 to 7: every school's type and grade, and all trips."""

import math

import numpy as np

from schoolloc_gis.outputs import symbols, wording
from schoolloc_gis.outputs.maps import legend, signs
from schoolloc_gis.outputs.maps.frames import Frame
from schoolloc_gis.outputs.maps.marks import Dots, Page, Paint
from schoolloc_gis.outputs.maps.panel import PlanMap, furniture, trip_lines
from schoolloc_gis.outputs.maps.placing import Room


def paper_map(plan: PlanMap, frame: Frame) -> Page:
    """The map with its legend."""
    ground = plan.ground
    schools = plan.schools
    say = plan.say
    result = ground.result
    page = Page(frame.width, frame.height)
    at = frame.on_page(plan.xy)
    shading = symbols.shading_of(result, plan.name)
    page.add(ground.marks(frame, plan.values, shading))
    page.add(trip_lines(ground, plan.name, frame, 1))
    origins = frame.on_page(ground.origins[frame.holds(ground.origins)])
    dot = min(1.2, 14 / math.sqrt(len(ground.origins)))
    page.add([Dots(origins, np.full(len(origins), dot), Paint(symbols.ORIGIN))])
    page.add(furniture(frame, Room(frame.width, frame.height), say, {}, ""))
    radius = float(np.clip(35 / math.sqrt(max(int((plan.seats > 0).sum()), 1)), 1.6, 5))
    colours = symbols.grade_colours(result)
    shapes = symbols.type_symbols(result)
    inside = frame.holds(plan.xy)
    for (kind, grade), rows in schools.groupby(["type", "performance"]).indices.items():
        if kind in shapes:
            paint = Paint(colours[grade], symbols.PAPER, radius / 7)
            page.add(
                [
                    signs.outlines(
                        shapes[kind][0], at[rows[inside[rows]]], radius * shapes[kind][1], paint
                    )
                ]
            )
    changes = []
    for action in symbols.CHANGES:
        if (own := inside & (plan.actions == action)).any():
            beside = np.zeros(2) if action == "close" else radius * np.array([1.2, -1.2])
            page.add(signs.change_signs(action, at[own] + beside, 0.65 * radius))
            changes.append((signs.change_signs(action, legend.MIDDLE, 3.4), say.action(action)))
    plain = Paint(symbols.PLANNED if len(colours) == 1 else symbols.ORIGIN)
    types = [
        (
            [signs.outlines(shape, legend.MIDDLE, 3.6 * size, plain)],
            wording.type_label(result, kind, say),
        )
        for kind, (shape, size) in shapes.items()
    ]
    grades = [
        ([Dots(legend.MIDDLE, np.array([3.5]), Paint(colour))], say.word(grade) or say("not known"))
        for grade, colour in colours.items()
    ]
    trips = [
        (
            [Dots(legend.MIDDLE, np.array([1.2]), Paint(symbols.ORIGIN))],
            say("where a zone's trips start"),
        ),
        legend.trips_entry(symbols.min_flow(result), say),
    ]
    blocks: list[legend.Block] = [
        (say("Schools"), [*types, *changes]),
        *([(say("Performance"), grades)] if len(grades) > 1 else []),
        legend.shading_block(shading, say),
        (say("Trips"), trips),
    ]
    page.append(legend.columns(blocks, frame.width), 8)
    return page
