"""The arrays of a Zarr store."""

import json
import os
import posixpath
from functools import cached_property
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from gpu_detect.errors import InputError
from gpu_detect.nesting import parsed
from gpu_detect.sources.location import Location
from gpu_detect.sources.variable import Container
from gpu_detect.sources.zarr.array import ZarrArray
from gpu_detect.sources.zarr.stores import METADATA, Folder, Store, children
from gpu_detect.sources.zarr.zipped import Zip

DEEPEST_GROUP = 16  # a link may lead a folder back into itself
DEEPEST_BARE_FOLDER = 1  # some writers leave out a group's own metadata


class ZarrGroup(Container):
    def __init__(self, store: Store) -> None:
        self.store = store
        self._nodes: dict[str, dict[str, Any] | None] = {}
        super().__init__(None)

    def node(self, path: str) -> dict[str, Any] | None:
        """The metadata of the array or group at `path`."""
        if path not in self._nodes:
            documents = (self._document(posixpath.join(path, name)) for name in METADATA)
            self._nodes[path] = next((found for found in documents if found is not None), None)
        return self._nodes[path]

    def is_array(self, path: str) -> bool:
        return "shape" in (self.node(path) or ())

    def _list(self, group: str) -> list[str]:
        if self.is_array(group):
            return [group]
        if group.count("/") >= (DEEPEST_GROUP if self.node(group) else DEEPEST_BARE_FOLDER):
            return []
        prefix = f"{group}/" if group else ""
        folders = children(self._listed, prefix) if self._listed else self.store.folders(prefix)
        found = self.store.each(self.names, [prefix + folder for folder in folders])
        return [name for names in found for name in names]

    def _open(self, name: str) -> ZarrArray | None:
        if ".." in name.split("/") or not self.is_array(name):
            return None
        metadata = self.node(name) or {}
        group = self.node(posixpath.dirname(name)) if name else None
        try:
            is_v2 = metadata["zarr_format"] == 2
            zattrs = posixpath.join(name, ".zattrs")
            attrs = self._document(zattrs) if is_v2 else metadata.get("attributes")
            return ZarrArray(self.store, name, metadata, attrs or {}, group or {})
        except InputError:
            raise
        except (LookupError, TypeError, ValueError, OverflowError) as error:
            raise InputError(
                f"the metadata of {name or 'the array'} is damaged ({error!r}). Rewrite it"
            ) from None

    @cached_property
    def _listed(self) -> list[str]:
        """The paths in the consolidated metadata, where listing is slow or impossible.

        Nothing else is taken from there, because it may be out of date.
        """
        if not self.store.is_remote:
            return []
        root = self.node("") or {}
        if root.get("zarr_format") == 3:
            return list((root.get("consolidated_metadata") or {}).get("metadata", ()))
        keys = (self._document(".zmetadata") or {}).get("metadata", ())
        return [key.rpartition("/")[0] for key in keys]

    def _document(self, key: str) -> dict[str, Any] | None:
        if (data := self.store.get(key)) is None:
            return None
        try:
            document = parsed(json.loads, data)
        except ValueError as error:
            raise InputError(f"{key} cannot be read as JSON: {error}. Repair it") from None
        if not isinstance(document, dict):
            raise InputError(f"{key} is not a JSON object. Repair it, or check the location")
        return document


def open_zarr(location: Location) -> tuple[ZarrGroup, str | None] | None:
    """The store, and the array's name in it if `location` is that of an array.

    An array inside a group is opened through the group, which holds its coordinates.
    """

    def store_at(place: str) -> Store:
        if not location.is_remote:
            return Folder(Path(place))
        from gpu_detect.sources.zarr.remote import Remote

        return Remote(location, place)

    above, _, name = str(location).replace(os.sep, "/").rpartition("/")
    is_web = str(location).startswith("http")
    name = unquote(name) if is_web else name
    is_nested = bool(above.rstrip("/:")) and not above.endswith(":/")
    if location.is_remote and is_nested and name.lower().endswith(".zip"):
        archive = Zip(server := store_at(above), name)
        if not server.serves_ranges:
            raise InputError("its server cannot send part of a file. Download the zip file")
        return ZarrGroup(archive), None
    group = ZarrGroup(store_at(str(location)))
    if group.node("") is None and group.store.refusal:
        raise InputError(
            f"it is absent or forbidden ({group.store.refusal}). Check the URL and keys"
        )
    if group.node("") is None and (is_web or not group.names()):
        return None
    if not group.is_array(""):
        return group, None
    try:
        if is_nested and (parent := ZarrGroup(store_at(above))).node(""):
            return parent, name
    except (OSError, InputError):
        pass  # the right to read an array need not extend to what is around it
    return group, ""
