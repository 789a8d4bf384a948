"""What import-linter cannot check of the layout."""

from collections import Counter
from pathlib import Path

import pytest

import gglm
import gglm_connectors


@pytest.mark.parametrize("package", [gglm, gglm_connectors], ids=lambda package: package.__name__)
def test_no_folder_has_more_than_twelve_loose_modules(package):
    modules = Counter(file.parent for file in Path(package.__file__).parent.rglob("*.py"))
    assert max(modules.values()) <= 12, modules.most_common(1)
