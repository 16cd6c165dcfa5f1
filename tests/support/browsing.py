"""What a person does in a real browser."""

from playwright.sync_api import expect

from tests.support.visitors import PASSWORD


def press(page, name, role="button"):
    page.get_by_role(role, name=name, exact=True).first.click()


def follow(page, name):
    press(page, name, "link")
    page.wait_for_load_state()


def shows(page, text):
    expect(page.locator("main")).to_contain_text(text)


def sign_up(page, email):
    page.get_by_label("Email address").fill(email)
    page.keyboard.press("Tab")
    page.keyboard.type(PASSWORD)
    page.keyboard.press("Enter")


def choose(page, archive):
    page.set_input_files(
        "[type=file]", {"name": "entry.zip", "mimeType": "application/zip", "buffer": archive}
    )
