"""The sizes that decide how work is divided. Users need none of them; tests pass small ones."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Sizes:
    # Who scores a case
    in_memory: int = 2**26  # voxels that any worker can hold and score alone; a brain has a fifth of them
    memory: int | None = None  # bytes that a task may take; by default its share of what is free
    batch_seconds: float = 0.5  # small scans share a task for this long

    # Blocks of a volume beyond `in_memory`
    block_edge: int = 256
    seam_offset: int = 16  # half a small chunk, so that the halos on both sides of a seam lie in one chunk

    # Stores. A halo reaches into the next chunk, so small chunks waste least. Instances need no halo.
    chunk_edge: int = 128
    small_chunk_edge: int = 32
    instance_chunk_edge: int = 64
    shard_edge: int = 512
    slab_bytes: int = 2**28  # of the planes that are held while a volume streams into its store

    # Within a block
    slab_voxels: int = 2**21  # at a time, where each becomes a point or a run, which takes far more memory
    carried_points: int = 20_000  # that a block hands to the second round of distances
    table_cells: int = 2**19  # of a contingency table or a table of objects, beyond which it goes to files
    thinning_reach: int = 32  # components that end within this many voxels of a block are thinned together


SIZES = Sizes()
