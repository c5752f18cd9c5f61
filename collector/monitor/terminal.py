"""Standard output and standard error, for text that people read."""

from rich.console import Console

# Providers' text must never be read as markup.
out = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
err = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)
