"""Fitting how families choose to what was counted. Read `fit_rolls.py` first, then `fit_flows.py`.

These words recur, besides those of `choice/`:

- A *roll* is a school's counted enrolment. *Flows* are counted students by zone and school.
- A *taste* is how a group weighs time, money, a mode or an attribute. Only flows can measure one.
- A *constant* is the utility of a school that its trips and attributes do not explain.
- The *outside option* is attending no school in the study.
- A *spread* is the standard deviation of a normal prior. Its *precision* is 1 / spread^2.

| job | modules |
|---|---|
| the `calibrate` command | `fit_rolls`, `fit_flows`, `flow_inputs`, `calibrated`, `misses` |
| the baseline of any run | `rolls`, `roll_totals`, `boundary_pull`, `outside` |
| schools' constants | `constants`, `inversion`, `roll_equations` |
| tastes | `tastes`, `design`, `sampling`, `estimation`, `logit` |
| what tastes leave unexplained | `local`, `pairs`, `school_layer` |
| predictions of real changes | `backtest` |
"""
