"""Users' tables of policies, claims and renewals, read as people save them."""

from ._claims import Claims, read_claims
from ._errors import TableError
from ._options import CLAIM_ROLES, POLICY_ROLES, RENEWAL_ROLES, Options
from ._policies import Policies, read_policies
from ._renewals import Renewals, read_renewals
from ._write import write_csv

__all__ = [
    "CLAIM_ROLES",
    "POLICY_ROLES",
    "RENEWAL_ROLES",
    "Claims",
    "Options",
    "Policies",
    "Renewals",
    "TableError",
    "read_claims",
    "read_policies",
    "read_renewals",
    "write_csv",
]
