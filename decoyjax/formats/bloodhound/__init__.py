"""Active Directory, from BloodHound's collections and exports. docs/bloodhound.md has the rules.

Importing this package does not import `formats.settings`, so that module may import it.

- `DirectorySettings` holds the [model] keys that only a directory has, for `ModelSettings` to
  inherit. The graph also reads `detection`, `probabilities`, `foothold` and, only if it is in
  `model_fields_set`, `default_probability`.
- `is_collection(path)` tells by content whether a file or folder is for this reader. It is quick,
  never raises, and says no to a workbook.
- `read_directory(paths)` reads and merges files into a `Directory`. This is the slow step, and it
  depends on no setting, so one result can serve many graphs.
- `directory_graph(directory, settings, goals)` builds the `DirectoryGraph`, an `AttackGraph` that
  also knows each state's object and each choice's edge. It keeps what leads to the targets, decoys
  and candidates, so it depends on the goals. It brings its own start (the label `start`), target
  (`tier_zero`) and sensor (`detected`). Its `changes` are worked out when first asked for, and
  `change(name)` gives the `ChangeRecord` of one.
- `describe(directory, settings)` gives what `inspect` shows, as lines under titles. It also works
  where no graph can be built, as when a file has no Tier Zero. `directory.size` has the counts.
"""

from decoyjax.formats.bloodhound.changes.records import ChangeRecord, Sentence
from decoyjax.formats.bloodhound.directory import Directory
from decoyjax.formats.bloodhound.files import is_collection
from decoyjax.formats.bloodhound.graph import directory_graph
from decoyjax.formats.bloodhound.model import DirectoryGraph
from decoyjax.formats.bloodhound.reader import read_directory
from decoyjax.formats.bloodhound.settings import DirectorySettings
from decoyjax.formats.bloodhound.summary import describe

__all__ = [
    "ChangeRecord",
    "Directory",
    "DirectoryGraph",
    "DirectorySettings",
    "Sentence",
    "describe",
    "directory_graph",
    "is_collection",
    "read_directory",
]
