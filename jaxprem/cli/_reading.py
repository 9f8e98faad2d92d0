"""From the command's flags to its tables."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .. import pricing, tables

Files = Mapping[str, Path | None]


def roles(pairs: list[str]) -> dict[str, str]:
    """The columns that `--column ROLE=NAME` gave."""
    columns: dict[str, str] = {}
    for pair in pairs:
        role, _, name = (part.strip() for part in pair.partition("="))
        if not (role and name):
            raise pricing.PricingError(f"--column {pair}: write ROLE=NAME, such as loss=Paid")
        if columns.setdefault(role, name) != name:
            raise pricing.PricingError(f"--column names two columns for {role}; keep one")
    return columns


def options_by_file(
    files: Files, flags: Mapping[str, list[str] | None], **common: Any
) -> dict[str, tables.Options]:
    """Each file's options. A flag's value is for one file if it begins as in `claims=`."""
    given = [file for file, path in files.items() if path]
    own: dict[str, dict[str, Any]] = {file: {"shared": []} for file in files}
    for field, values in flags.items():
        general = None
        for value in values or ():
            file, sign, rest = value.partition("=")
            if not sign or file not in files:
                general = value
            elif file in given:
                own[file][field] = rest
            else:
                flag = field.replace("_", "-")
                raise pricing.PricingError(f"--{flag} {value}: no file of {file} is given")
        others = [file for file in files if field not in own[file]]
        for file in others if general is not None else ():
            own[file][field] = general
            if len(set(others) & set(given)) > 1:
                own[file]["shared"].append(field)
    return {file: tables.Options(**own[file], **common) for file in files}


def read(files: Files, options: Mapping[str, tables.Options]) -> dict[str, Any]:
    """The tables, by the names of `pricing.price`'s arguments."""
    if files["policies"] is None:
        policies, claims = pricing.simulated_portfolio(factors=True)
        return {"policies": policies, "claims": claims, "renewals": pricing.simulated_renewals()}
    if [str(path) for path in files.values()].count("-") > 1:
        raise pricing.PricingError("only one file can be -, standard input; name the other")
    readers = {"claims": tables.read_claims, "renewals": tables.read_renewals}
    others: dict[str, Any] = {
        file: reader(files[file], options[file]) for file, reader in readers.items() if files[file]
    }
    policies = tables.read_policies(files["policies"], options["policies"], **others)
    return {"policies": policies, **others}
