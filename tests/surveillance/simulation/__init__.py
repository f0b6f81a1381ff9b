"""A seeded market simulation that measures how well the indicators of market abuse work.

One seed gives one instrument's day. The markets are made up, and the labels come from the model.
The simulation was written from the law's descriptions, and shares no code with the indicators.

- `engine` matches orders, and `market` runs the traders on one clock.
- `background` is the ordinary trading, and `look_alikes` is honest conduct that resembles abuse.
- `practices` and `public_cases` plant the abuse, and `days` decides what each seed holds.
- `messages` writes a day as auth.113, and `through_hub` uploads and scans it.
- `shortcut` runs the indicators with no server. `scoring` compares alerts with what was planted.

Tune thresholds on seeds below 1000. Seeds from 1000 are kept for reporting.
"""
