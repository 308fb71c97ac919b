"""Helpers for tests of the what-if engine."""


def saved_plan(answer, folder):
    path = folder / "saved.csv"
    path.write_bytes(answer["plan_text"].encode())
    return path
