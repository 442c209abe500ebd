"""Keeps a session to its own subscriptions. asyncua lets any client pause or delete another's."""

from typing import Any

from asyncua import ua
from asyncua.server.internal_subscription import InternalSubscription
from asyncua.server.subscription_service import SubscriptionService

_NO_SUBSCRIPTION = 0


class OwnSubscriptions(SubscriptionService):
    """A view of `shared`, which keeps the subscriptions of all sessions and counts them against its limit."""

    def __init__(self, shared: SubscriptionService, session_id: ua.NodeId) -> None:
        self.logger = shared.logger
        self._shared = shared
        self._session_id = session_id

    @property
    def subscriptions(self) -> dict[int, InternalSubscription]:  # type: ignore[override]
        everyones = self._shared.subscriptions
        return {number: each for number, each in everyones.items() if each.session_id == self._session_id}

    async def create_subscription(self, *arguments: Any, **options: Any) -> ua.CreateSubscriptionResult:
        return await self._shared.create_subscription(*arguments, **options)

    async def delete_subscriptions(self, ids: list[int]) -> list[ua.StatusCode]:
        own = self.subscriptions
        return await self._shared.delete_subscriptions([n if n in own else _NO_SUBSCRIPTION for n in ids])
