// Keeps the part of a page that has the id "live" up to date.
const pause = 2000;
let shown = document.getElementById("live")?.innerHTML;

async function refresh(live) {
  const response = await fetch(location.href);
  if (response.redirected) return location.reload(); // the sign-in has ended
  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  const fresh = page.getElementById("live");
  if (!fresh) throw new Error(response.statusText);
  if (fresh.innerHTML === shown || live.querySelector("details[open], input:focus, select:focus")) return;

  // A keyboard user keeps their place.
  const stops = () => [...live.querySelectorAll("a, button, summary, [tabindex]")];
  const place = stops().indexOf(document.activeElement);
  shown = fresh.innerHTML;
  live.replaceChildren(...fresh.childNodes);
  stops()[place]?.focus({ preventScroll: true });
}

async function follow(live) {
  for (;;) {
    await new Promise((wake) => setTimeout(wake, pause));
    if (document.hidden) continue;
    const stale = await refresh(live).then(() => false, () => true);
    live.classList.toggle("stale", stale);
  }
}

// A page that reports an error is the answer to a form, and cannot be fetched again.
if (shown && !document.querySelector("[role=alert]")) follow(document.getElementById("live"));
