"""The public interface as plain data. Run it to write the record of a new release."""

import importlib
import inspect
import json
import typing

MODULES = ("sketchbound", "sketchbound.pipelines", "sketchbound.transforms")


def parameters(function):
    """Each as [name, kind, default]; keywords that a TypedDict lists count as parameters."""
    found = []
    for each in inspect.signature(function).parameters.values():
        if each.kind is each.VAR_KEYWORD and typing.get_args(each.annotation):
            names = typing.get_type_hints(typing.get_args(each.annotation)[0])
            found += [[name, "KEYWORD_ONLY", "None"] for name in sorted(names)]
        else:
            default = None if each.default is each.empty else repr(each.default)
            found.append([each.name, each.kind.name, default])
    return found


def python_names():
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            made_by_users = inspect.isfunction(value) or name in ("Result", "Interval")
            made_by_users |= module.__name__.endswith("transforms")
            found[path] = parameters(value) if made_by_users else []
            for member, function in vars(value).items() if inspect.isclass(value) else ():
                if inspect.isfunction(function) and member[0] != "_" and member != "expand":
                    found[f"{path}.{member}"] = parameters(function)
    return found


def commands():
    """For each flag or positional argument, how many values it takes."""
    parsers = importlib.import_module("sketchbound.cli.main").make_parsers()[1]
    return {
        command: {
            flag: action.nargs
            for action in parser._actions
            for flag in action.option_strings or [action.dest]
        }
        for command, parser in parsers.items()
    }


def keys(content, above=""):
    for key, value in content.items():
        yield above + key
        yield from keys(value, f"{above}{key}.") if isinstance(value, dict) else ()


def surface(config_settings, options, info):
    lists = ("ALPHABETS", "BOUNDARIES", "SKETCHES", "RUNNERS", "WARMUP_RULES", "GUARANTEES")
    return {
        "python": python_names(),
        "commands": commands(),
        "choices": {name: getattr(options, name) for name in (*lists, "BIN_RULES", "METHODS")},
        "config": sorted(typing.get_type_hints(config_settings)),
        "info": sorted(keys(info)),
    }


def current(info):
    from sketchbound.settings import keywords, options

    return json.loads(json.dumps(surface(keywords.ConfigSettings, options, info)))


if __name__ == "__main__":
    import sys

    import sketchbound

    print(json.dumps(current(sketchbound.open(sys.argv[1]).info())))
