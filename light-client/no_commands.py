"""The light client's ``python -m readoutd``, which says where the commands are."""

import sys

from readoutd.installation import needs_whole_product

if __name__ == "__main__":
    print(f"error: {needs_whole_product('the readoutd command')}", file=sys.stderr)
    sys.exit(2)
