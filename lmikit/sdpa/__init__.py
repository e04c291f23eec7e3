"""Files in the sparse SDPA format, the one that SDPLIB uses."""

from lmikit.sdpa.lines import SdpaError
from lmikit.sdpa.read import read_sdpa
from lmikit.sdpa.write import write_sdpa

__all__ = ["SdpaError", "read_sdpa", "write_sdpa"]
