"""Users' tables of policies and claims, read as people save them."""

from ._claims import Claims, read_claims
from ._errors import TableError
from ._options import CLAIM_ROLES, POLICY_ROLES, Options
from ._policies import Policies, read_policies
from ._write import write_csv

__all__ = [
    "CLAIM_ROLES",
    "POLICY_ROLES",
    "Claims",
    "Options",
    "Policies",
    "TableError",
    "read_claims",
    "read_policies",
    "write_csv",
]
