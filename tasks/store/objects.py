"""A store at an fsspec URL, such as S3's, where a file appears whole but a folder cannot."""

from collections.abc import Mapping

from mlstats.errors import InputError
from tasks.redaction import redact


class Objects:
    """The `Medium` of a URL. Credentials come from the environment, by the backend's own rules."""

    def __init__(self, url: str) -> None:
        from fsspec.core import url_to_fs

        try:
            self._system, root = url_to_fs(url, use_listings_cache=False)  # other runs write here too
        except (ImportError, ValueError) as error:
            advice = " Install mlstats[s3]." if url.startswith("s3") else ""
            raise InputError(redact(f"Cannot open the store {url}: {error}.{advice}")) from None
        self._url, self._root = url.rstrip("/"), root.rstrip("/")

    def location(self, path: str) -> str:
        return f"{self._url}/{path}"

    def read(self, path: str) -> bytes:
        return self._system.cat_file(f"{self._root}/{path}")

    def names(self, folder: str) -> list[str]:
        found = self._system.ls(f"{self._root}/{folder}", detail=False)
        return [each.rstrip("/").rpartition("/")[2] for each in found]

    def modified(self, path: str) -> float:
        files = self._system.find(f"{self._root}/{path}")
        return max((self._system.modified(each).timestamp() for each in files), default=0.0)

    def write(self, path: str, content: bytes) -> None:
        target = f"{self._root}/{path}"
        if "s3" not in self._system.protocol:  # S3 has no folders, and would make a mistyped bucket
            self._system.makedirs(target.rpartition("/")[0], exist_ok=True)
        self._system.pipe_file(target, content)

    def publish(self, folder: str, contents: Mapping[str, bytes]) -> None:
        for name, content in contents.items():
            self.write(f"{folder}/{name}", content)

    def remove(self, path: str) -> None:
        self._system.rm(f"{self._root}/{path}", recursive=True)
