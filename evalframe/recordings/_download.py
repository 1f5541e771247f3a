"""Files that a descriptor names by address and checksum, fetched once into a cache."""

import hashlib
import os
import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self
from urllib.parse import quote, urlsplit

from evalframe.recordings._yaml import Value

CACHE, MIRROR = "EVALFRAME_CACHE", "EVALFRAME_MIRROR"
CHUNK_BYTES = 2**16
LONGEST_LISTING = 12


def cache_folder() -> Path:
    """Where files are kept from one run to the next."""
    import pooch

    return Path(os.environ.get(CACHE) or pooch.os_cache("evalframe")).expanduser().absolute()


@dataclass(frozen=True)
class Download:
    """``checksums`` gives the SHA-256 of each file, by its path below both ``url`` and `folder`."""

    name: str
    url: str
    checksums: Mapping[str, str]

    @classmethod
    def of(cls, value: Value, name: str) -> Self:
        """From a descriptor's key ``download``."""
        fields = value.fields(("url", "sha256"))
        if len(fields) < 2 or not fields["sha256"].is_mapping:
            raise value.error(
                "download needs url, the address of a folder, and below sha256 a line "
                "'FILE: CHECKSUM' for each file in it"
            )
        url = fields["url"].text()
        if not _is_folder_address(url):
            raise fields["url"].expected("a folder's address, with https:// or http:// and no '?'")
        listed = fields["sha256"].fields(None).values()
        return cls(name, url.rstrip("/") + "/", {_file(each): _checksum(each) for each in listed})

    @property
    def folder(self) -> Path:
        """The address is part of its name, so two datasets of one name keep their own files."""
        name = re.sub(r"[^A-Za-z0-9-]+", "_", self.name)[:40]
        return cache_folder() / f"{name}-{hashlib.sha256(self.url.encode()).hexdigest()[:8]}"

    @property
    def address(self) -> str:
        """``url``, with the mirror's scheme and host if one is set."""
        if not (mirror := os.environ.get(MIRROR, "").strip()):
            return self.url
        if not _is_folder_address(mirror):
            raise ValueError(f"{MIRROR} must be like https://HOST or http://HOST:PORT: {mirror!r}")
        return mirror.rstrip("/") + urlsplit(self.url).path

    def lists(self, path: str) -> bool:
        return _normalised(path) in self.checksums

    def fetch(self, credit: str) -> None:
        """Afterwards every file is in `folder`. Its checksum is tested at each use, not once."""
        if not (missing := self._missing()):
            return
        import pooch
        from tqdm import tqdm

        address, logger = self.address, pooch.get_logger()
        print(f"Downloading {self.name} to {self.folder}\n{credit}".strip(), file=sys.stderr)
        level, layout = logger.level, "{l_bar}{bar}| {n:.0f}/{total} files, {remaining} left"
        logger.setLevel("WARNING")  # it would print a line for each file
        try:
            with tqdm(total=len(missing), bar_format=layout, miniters=0) as bar:
                for index, file in enumerate(missing):
                    self._retrieve(address + quote(file), file, _FileProgress(bar, index))
        finally:
            logger.setLevel(level)

    def _retrieve(self, url: str, file: str, progress: "_FileProgress") -> None:
        """pooch writes to a temporary file, and gives it its name only if the checksum is right."""
        import pooch
        import requests

        downloader = pooch.HTTPDownloader(progressbar=progress, chunk_size=CHUNK_BYTES)
        target, checksum = self.folder / file, f"sha256:{self.checksums[file]}"
        try:
            pooch.retrieve(url, checksum, target.name, target.parent, downloader=downloader)
        except requests.HTTPError as error:
            problem = f"the server answered {str(error).partition(' for url')[0]}"
        except requests.exceptions.ChunkedEncodingError:
            problem = "the download was cut short, and was discarded"
        except requests.exceptions.SSLError:
            problem = "no secure connection could be made, or the server's certificate is unknown"
        except requests.RequestException:
            problem = "the server cannot be reached, or stopped answering"
        except OSError as error:
            raise ValueError(
                f"{self.folder} cannot be written ({error.strerror or 'permission denied'}); "
                f"set {CACHE} to another folder"
            ) from None
        except ValueError:
            problem = "what arrived does not have the descriptor's checksum, and was discarded"
        else:
            return
        raise ValueError(f"could not fetch {url}: {problem}.\n{self._instructions()}")

    def _missing(self) -> list[str]:
        folder = self.folder
        return [file for file, known in self.checksums.items() if _sha256(folder / file) != known]

    def _instructions(self) -> str:
        missing, folder = self._missing(), self.folder
        lines = [
            file + " (the copy there is cut or altered)" * (folder / file).exists()
            for file in missing[:LONGEST_LISTING]
        ]
        if rest := len(missing) - len(lines):
            lines.append(f"and {rest} more, which the descriptor lists under sha256")
        listed = "".join(f"\n  {line}" for line in lines)
        return (
            f"Run the command again, set {MIRROR} to a server with the same paths, or copy these "
            f"files yourself\nfrom {self.url}\nto   {folder}{os.sep}{listed}"
        )


@dataclass
class _FileProgress:
    """The bar that pooch expects for a file's bytes. It fills one step of the bar of all files."""

    bar: Any
    index: int
    total: int = 0  # set by pooch; it stays 0 if the server states no length

    def update(self, received: int) -> None:
        if self.total:
            self.bar.update(min(received / self.total, self.index + 1 - self.bar.n))

    def reset(self) -> None:
        pass

    def close(self) -> None:
        self.bar.update(self.index + 1 - self.bar.n)


def _sha256(path: Path) -> str | None:
    if not path.is_file():
        return None
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _is_folder_address(text: str) -> bool:
    return re.fullmatch(r"https?://[^/?#\s]+[^?#]*", text, re.IGNORECASE) is not None


def _normalised(path: str) -> str:
    return path.strip().replace("\\", "/").removeprefix("./")


def _file(listed: Value) -> str:
    """A path that stays inside the cache on every system. Windows drops final dots and spaces."""
    path = _normalised(listed.key)
    if ":" in path or not path.isprintable() or not all(p.strip(". ") for p in path.split("/")):
        raise listed.error(
            f"{listed.key!r} must be a path below url, with no '..', no ':' and no '/' at its start"
        )
    return path


def _checksum(listed: Value) -> str:
    checksum = "" if listed.is_null else listed.text().lower().removeprefix("sha256:")
    if not re.fullmatch(r"[0-9a-f]{64}", checksum):
        raise listed.error(
            f"{listed.key} needs its SHA-256: the 64 hexadecimal digits that sha256sum prints"
        )
    return checksum
