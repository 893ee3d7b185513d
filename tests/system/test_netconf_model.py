"""Seeded filters and edits, against naive readings of RFC 6241."""

import copy
import random
from collections import Counter
from xml.etree.ElementTree import Element, SubElement, tostring

from rig.netconf import HALVISOR, RpcError
from test_netconf import a_slice, ours, site  # noqa: F401

KEYS = {"slice": "name", "backend": "name", "entry": "index",
        "controller": "id", "port": "name"}


def name_of(element):
    return element.tag.rpartition("}")[2]


def keys_of(node):
    if name_of(node) == "switch":
        return [each for each in node if name_of(each) in ("id", "backend")]
    return [each for each in node if name_of(each) == KEYS.get(name_of(node))]


def selected(wanted, parent):
    """The nodes below 'parent' that the children of 'wanted' select."""
    def named(each):
        return [node for node in parent
                if each.tag in (node.tag, name_of(node))]

    contents = [each for each in wanted if each.text]
    if not all(any(node.text == each.text for node in named(each))
               for each in contents):
        return set()
    if contents and len(contents) == len(wanted):
        return {inner for node in parent for inner in node.iter()}
    found = set()
    for each in wanted:
        for node in named(each):
            if not len(each) and each.text in (None, node.text):
                found |= set(node.iter())
            elif len(each) and (inner := selected(each, node)):
                found |= {node, *inner, *keys_of(node)}
    return found


def outline(node, kept=None):
    return [(each.tag, each.text, outline(each, kept)) for each in node
            if kept is None or each in kept]


def invent_filter(rng, node, wanted):
    for _ in range(rng.randint(1, 3)):
        child = rng.choice(node)
        each = SubElement(wanted, rng.choices(
            [child.tag, name_of(child), "{urn:other}" + name_of(child)],
            [16, 3, 1])[0])
        if len(child) and rng.random() < 0.85:
            invent_filter(rng, child, each)
        elif not len(child):
            each.text = rng.choices([None, child.text, "other"], [4, 5, 1])[0]
    return wanted


def test_filters(site, differential_seed):  # noqa: F811
    slices = {name: {
        "enabled": False, "rank": rank, "limits": {"rules": rank % 2 + 1},
        "controllers": ["tcp:127.0.0.1:1", f"tcp:127.0.0.1:{2 + rank}"],
        "switches": [{"backend": "edge", "flowspace": [
            {"ports": 1 + rank}, {"ports": "8-9", "vlan": 1 + rank % 2}]}]}
        for rank, name in enumerate("abc")}
    guest = site(slices=slices).ssh("guest")
    whole = guest.get()
    assert outline(guest.get("")) == []
    rng = random.Random(differential_seed)
    sizes = set()
    for _ in range(150):
        wanted = invent_filter(rng, whole, Element("filter"))
        text = "".join(tostring(each, "unicode") for each in wanted)
        kept = selected(wanted, whole)
        assert outline(guest.get(text)) == outline(whole, kept), text
        sizes.add(len(kept))
    assert len(sizes) > 30


# What the edits use of a slice. A tuple has a leaf's values.
SHAPE = {"rank": (1, 2), "when-away": ("drop", "flush"),
         "limits": {"rules": (5, 6), "groups": (7, 8)}}
OPERATIONS = ["merge", "replace", "create", "delete", "remove"]


def invent_edit(rng, shape):
    """A list of (name, operation or None, a value or another such list)."""
    return [(name, rng.choice(OPERATIONS) if rng.random() < 0.4 else None,
             invent_edit(rng, shape[name]) if isinstance(shape[name], dict)
             else rng.choice(shape[name]))
            for name in rng.sample(sorted(shape), rng.randint(0, len(shape)))]


def spell(name, operation, content, is_slice=False):
    attribute = f'nc:operation="{operation}"' if operation else ""
    if isinstance(content, list):
        content = "".join(spell(*each) for each in content)
    return (a_slice(name, content, attribute) if is_slice
            else f"<{name} {attribute}>{content}</{name}>")


def apply(edit, data, inherited):
    """Raises KeyError with the tag of the error."""
    for name, operation, content in edit:
        operation = operation or inherited
        if operation == "create" and name in data:
            raise KeyError("data-exists")
        if name not in data and (operation == "delete"
                                 or operation == "none" and name != "limits"):
            raise KeyError("data-missing")
        if operation in ("delete", "remove", "replace"):
            data.pop(name, None)
        if operation in ("delete", "remove"):
            continue
        if isinstance(content, list):
            apply(content, data.setdefault(name, {}), operation)
        elif operation != "none":
            data[name] = str(content)
        if data.get("limits") == {}:
            del data["limits"]


def as_dict(node):
    return {name_of(each): as_dict(each) if len(each) else each.text
            for each in node if name_of(each) != "name"}


def test_edits(site, differential_seed):  # noqa: F811
    admin = site().ssh()
    rng = random.Random(differential_seed)
    model, outcomes = {}, Counter()
    for _ in range(150):
        edit = invent_edit(rng, {"a": SHAPE, "b": SHAPE})
        initial = rng.choice(["merge", "merge", "none"])
        dry = rng.random() < 0.1
        expected, outcome = "ok", "ok"
        try:
            apply(edit, after := copy.deepcopy(model), initial)
            model = model if dry else after
        except KeyError as error:
            expected = error.args[0]

        text = "".join(spell(*each, is_slice=True) for each in edit)
        try:
            admin.edit(text, f"<default-operation>{initial}</default-operation>"
                       + "<test-option>test-only</test-option>" * dry)
        except RpcError as error:
            outcome = error.tag
        assert outcome == expected, (initial, text)
        slices = admin.get(ours("<slices/>")).iter(f"{{{HALVISOR}}}slice")
        assert {each[0].text: as_dict(each) for each in slices} == model, text
        outcomes[outcome] += 1
    assert len(outcomes) == 3 and outcomes["ok"] > 50
