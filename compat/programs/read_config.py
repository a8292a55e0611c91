"""Print a configuration file as JSON, as this installation reads it."""

import json
import sys
from pathlib import Path

try:
    from readoutd.daemon.settings.config_file import load_config
except ModuleNotFoundError:  # where it is in the first release
    from readoutd.daemon.config_file import load_config

print(json.dumps(load_config(Path(sys.argv[1])).model_dump(mode="json")))
