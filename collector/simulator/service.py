"""The steps that every simulated endpoint goes through, in the order in which they run."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import Generic, TypeVar

from collector.simulator.messages import Api, Refusal, Request, Response

Query = TypeVar("Query")


class Service(ABC, Generic[Query]):
    """Any step may raise a `Refusal`. Injected faults strike between `read` and `answer`."""

    api: Api
    method = "POST"

    @abstractmethod
    def admit(self, request: Request) -> None:
        """Find out who calls, and note it in `request.call`."""

    @abstractmethod
    def read(self, request: Request) -> Query:
        """Check the form of the request, and note what it asks for in `request.call`."""

    @abstractmethod
    def answer(self, request: Request, query: Query) -> Response: ...

    @abstractmethod
    def refuse(self, request: Request, refusal: Refusal) -> Response: ...

    def points_held(self, request: Request) -> Collection[str]:
        """The points that a call is about, whether or not it names them."""
        return request.call.points

    def answer_nothing(self, request: Request, query: Query) -> Response:
        """A success that lacks what was asked for."""
        return Response.json(200, {})

    def expire_tokens(self, request: Request) -> None:
        """Void the caller's access tokens, where the endpoint takes any."""
