"""The client's calls about accounts and teams. Those that take an account's id are for organisers."""

from snoozeboard_cli.client.connection import Connection
from snoozeboard_cli.client.errors import ClientError
from snoozeboard_cli.client.replies import Account, Team


class People:
    def __init__(self, connection: Connection) -> None:
        self._call = connection.call

    def change_own_email(self, email: str, *, password: str) -> Account:
        return self._call(Account, "PUT", "/me/email", json={"email": email, "password": password})

    def delete_own_account(self, *, password: str) -> Account:
        return self._call(Account, "POST", "/me/delete", json={"password": password})

    def team(self) -> Team:
        return self._call(Team, "GET", "/team")

    def rename_own_team(self, name: str) -> Team:
        return self._call(Team, "PUT", "/team/name", json={"name": name})

    def remove_member(self, email: str) -> Team:
        return self._call(Team, "POST", "/team/remove", json={"email": email})

    def rename_team(self, team: str, name: str, *, reason: str) -> Team:
        return self._call(Team, "POST", "/teams/rename", json={"team": team, "name": name, "reason": reason})

    def accounts(self, search: str = "") -> list[Account]:
        return self._call(list[Account], "GET", "/accounts", params={"q": search})

    def account(self, email: str) -> Account:
        email = email.strip().lower()
        if found := next((each for each in self.accounts(email) if each.email == email), None):
            return found
        raise ClientError(f"{email} has no account. Check the spelling.", status=404)

    def change_email(self, account_id: int, email: str) -> Account:
        return self._call(Account, "PUT", f"/accounts/{account_id}/email", json={"email": email})

    def set_organiser(self, account_id: int, *, organiser: bool) -> Account:
        return self._call(Account, "PUT", f"/accounts/{account_id}/organiser", json={"organiser": organiser})

    def suspend(self, account_id: int, *, reason: str) -> Account:
        return self._call(Account, "POST", f"/accounts/{account_id}/suspend", json={"reason": reason})

    def restore(self, account_id: int) -> Account:
        return self._call(Account, "POST", f"/accounts/{account_id}/restore")

    def remove_from_team(self, account_id: int, *, reason: str) -> Account:
        return self._call(Account, "POST", f"/accounts/{account_id}/remove", json={"reason": reason})

    def delete_account(self, account_id: int) -> Account:
        return self._call(Account, "DELETE", f"/accounts/{account_id}")
