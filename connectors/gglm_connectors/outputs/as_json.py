"""A snapshot as JSON. docs/formats.md lists the keys, which are released."""

import json
from collections.abc import Sequence
from typing import Any

import msgspec

import gglm
from gglm_connectors.outputs.verdict import advice


def json_text(data: object) -> str:
    """JSON in ASCII, where an infinite bound is null."""
    return json.dumps(msgspec.json.decode(msgspec.json.encode(data)))


def as_json(snapshot: gglm.Snapshot, notes: Sequence[str] = (), **more: Any) -> dict[str, Any]:
    def rows(bounds: gglm.Bounds, *keys: str) -> list[dict[str, Any]]:
        return [
            {key: getattr(label, key) for key in keys}
            | ({"last_lag": label.last_lag} if label.last_lag else {})
            | interval._asdict()
            for label, interval in bounds
        ]

    return more | {
        "steps": snapshot.steps,
        "status": snapshot.status,
        "guarantee": snapshot.guarantee,
        "epsilon": snapshot.epsilon,
        "locations": snapshot.locations,
        "outcomes": dict(snapshot.outcomes),
        "usable_steps": dict(snapshot.usable_steps),
        "dispersion": dict(snapshot.dispersion),
        "parameters": rows(snapshot.parameters, "target", "source", "lag"),
        "totals": rows(snapshot.totals, "target", "source"),
        "branching": rows(snapshot.branching, "target"),
        "seasons": rows(snapshot.seasons, "target", "name"),
        "covariates": rows(snapshot.covariates, "target", "name"),
        "contrasts": rows(snapshot.contrasts, "name"),
        "spectral_radius": snapshot.spectral_radius._asdict(),
        "certified": [
            {"target": label.target, "source": label.source} for label in snapshot.certified
        ],
        "links": [link._asdict() for link in snapshot.links],
        "checks": [check._asdict() for check in snapshot.checks],
        "checked_from": snapshot.checked_from,
        "drift": snapshot.drift,
        "changes": [{"step": change.step, "target": change.target} for change in snapshot.changes],
        "alarms": {
            target: alarm._asdict()
            | {"surprises": {f"{k:g}": n for k, n in alarm.surprises.items()}}
            for target, alarm in snapshot.alarms.items()
        },
        "regime_start": snapshot.regime_start,
        "previous": snapshot.previous and as_json(snapshot.previous),
        "warnings": snapshot.warnings,
        "notes": [*advice(snapshot), *notes],
    }
