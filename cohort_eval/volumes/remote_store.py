"""zarr's access to object storage."""

import asyncio

from zarr.storage import FsspecStore

from .. import storage


class RemoteStore(FsspecStore):
    """Deletes through `storage`, because zarr's own deletes read the path as a glob."""

    async def delete(self, key: str) -> None:
        if self.read_only:
            raise ValueError(f"{self.path} was opened for reading")
        await asyncio.to_thread(storage.remove, self.fs.unstrip_protocol(f"{self.path}/{key}".rstrip("/")))

    async def delete_dir(self, prefix: str) -> None:
        await self.delete(prefix)

    async def clear(self) -> None:
        await self.delete("")
