"""The parts of a store's URL."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from urllib.parse import urlsplit

from haartv.errors import HaarTVError
from haartv.store import HEADER


@dataclass(frozen=True)
class Address:
    """``login`` and ``query`` can be secret, so only `whole` holds them."""

    scheme: str
    host: str  # with its port
    path: str  # of the store's folder, without a final slash
    login: str = field(repr=False)  # as in the URL: "user:password", "user" or nothing
    query: str = field(repr=False)

    @classmethod
    def of(cls, url: str) -> Address:
        try:
            parts = urlsplit(url.strip())
            login, _, host = parts.netloc.rpartition("@")
            is_usable = parts.hostname and parts.port != 0
        except ValueError:
            is_usable = False
        if not is_usable or re.search(r"\s", parts.netloc + parts.query):
            # The URL is not shown, because its secret parts cannot be told from the others.
            raise HaarTVError(
                "Cannot use the URL. Check its host and its port. In a password or a token, "
                "write a space as %20, / as %2F, ? as %3F and # as %23."
            )
        folder = parts.path.rstrip("/").removesuffix(f"/{HEADER}").rstrip("/")
        return cls(parts.scheme, host, folder, login, parts.query)

    @property
    def public(self) -> str:
        return f"{self.scheme}://{self.host}{self.path}"

    @property
    def whole(self) -> str:
        login, query = self.login and f"{self.login}@", self.query and f"?{self.query}"
        return f"{self.scheme}://{login}{self.host}{self.path}{query}"
