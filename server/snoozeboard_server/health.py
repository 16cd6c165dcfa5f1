"""What a supervisor or a monitor asks."""

from fastapi import APIRouter

router = APIRouter(tags=["operations"])


@router.get("/healthz")
async def get_health() -> dict[str, str]:
    """Whether the process answers. It touches nothing else."""
    return {"status": "ok"}
