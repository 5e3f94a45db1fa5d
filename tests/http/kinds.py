"""A small filter or model of every kind, and the calls that use it."""

import json

from daemon import DATA

KINDS = json.loads((DATA / "kinds.json").read_text())


def use(client, kind):
    """Makes the kind's calls, and returns their answers."""
    return [
        client.call(method, kind["path"] + action, *body) for method, action, *body in kind["calls"]
    ]


def create_all(client):
    for kind in KINDS:
        client.put(kind["path"], kind["definition"])
        use(client, kind)
