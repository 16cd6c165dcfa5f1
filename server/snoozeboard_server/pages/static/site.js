// What every page shares. Each page also works without it.

const DAY = { day: "numeric", month: "short", year: "numeric" };
const MINUTE = { ...DAY, hour: "2-digit", minute: "2-digit" };
const FORMS = { day: DAY, minute: MINUTE, deadline: { ...MINUTE, timeZoneName: "short" } };
const FORMATS = Object.fromEntries(
  Object.entries(FORMS).map(([name, form]) => [name, new Intl.DateTimeFormat(undefined, form)]),
);

function localiseTimes(root) {
  for (const time of root.querySelectorAll("time[data-form]")) {
    time.title = time.textContent;
    time.textContent = FORMATS[time.dataset.form].format(new Date(time.dateTime));
  }
}

// While some element has data-poll, fetch that page again and swap the data-live parts that have changed.
function keepLive() {
  const served = new Map([...document.querySelectorAll("[data-live]")].map((part) => [part.id, part.outerHTML]));
  let pause = 1000;

  function swap(fresh) {
    const part = document.getElementById(fresh.id);
    if (!part || served.get(fresh.id) === fresh.outerHTML) return;
    served.set(fresh.id, fresh.outerHTML);
    pause = 1000;
    const controls = () => [...part.querySelectorAll("a, button, [tabindex]")];
    const nameOf = (control) => control.href ?? control.form?.action ?? control.ariaLabel;
    const focused = controls().includes(document.activeElement) && nameOf(document.activeElement);
    const scrolled = [...part.querySelectorAll(".scroll")].map((each) => each.scrollLeft);
    localiseTimes(fresh);
    part.replaceChildren(...fresh.childNodes);
    if (!fresh.dataset.poll) delete part.dataset.poll;
    part.querySelectorAll(".scroll").forEach((each, at) => (each.scrollLeft = scrolled[at] ?? 0));
    if (focused) controls().find((each) => nameOf(each) === focused)?.focus({ preventScroll: true });
  }

  async function poll() {
    const address = document.querySelector("[data-poll]")?.dataset.poll;
    if (!address) return;
    pause = Math.min(pause * 1.3, 10000);
    if (!document.hidden) {
      try {
        const reply = await fetch(address, { headers: { Accept: "text/html" } });
        if (reply.redirected) return location.assign(reply.url); // signed out meanwhile
        const fresh = new DOMParser().parseFromString(await reply.text(), "text/html");
        fresh.querySelectorAll("[data-live]").forEach(swap);
      } catch {
        // The server may be restarting. The next round asks again.
      }
    }
    setTimeout(poll, pause);
  }
  setTimeout(poll, pause);
}

// A link's secret follows its #, which no server or proxy sees. It is kept in the tab across signing in.
function takeSecretFromLink() {
  const field = document.querySelector("[data-from-link]");
  if (!field) return;
  if (location.hash.startsWith("#snz_")) {
    sessionStorage.setItem(location.pathname, location.hash.slice(1));
    history.replaceState(null, "", location.pathname);
  }
  field.value = sessionStorage.getItem(location.pathname) ?? field.value;
  if (field.value && field.labels?.length) field.labels[0].hidden = true;
}

for (const button of document.querySelectorAll("[data-copy]")) {
  button.hidden = !navigator.clipboard;
  button.addEventListener("click", async () => {
    await navigator.clipboard.writeText(document.getElementById(button.dataset.copy).textContent);
    button.textContent = "Copied";
  });
}

// So that reloading a page that shows a secret does not make another.
const shownOnce = document.querySelector("[data-address]");
if (shownOnce) history.replaceState(null, "", shownOnce.dataset.address);

document.addEventListener("submit", (event) => {
  const question = event.target.dataset.confirm;
  if (question && !confirm(question)) event.preventDefault();
});

keepLive();
localiseTimes(document);
takeSecretFromLink();
addEventListener("hashchange", takeSecretFromLink);
