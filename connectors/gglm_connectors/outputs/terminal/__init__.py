"""Results on standard output: one screen, the whole tables, or JSON. See docs/terminal.md."""

from gglm_connectors.outputs.terminal.lines import printable
from gglm_connectors.outputs.terminal.listing import MAX_ROWS, Listing, cells, new_table
from gglm_connectors.outputs.terminal.printing import Section, emit
from gglm_connectors.outputs.terminal.screen import show

__all__ = ["MAX_ROWS", "Listing", "Section", "cells", "emit", "new_table", "printable", "show"]
