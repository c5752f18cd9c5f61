// Keep the page current. Only the parts marked data-live are replaced, so forms keep their text.
"use strict";
{
  const EVERY = 20000, TIMEOUT = 15000;
  let isWaiting = false;

  const fetchPage = async () => {
    const address = location.origin + location.pathname + location.search;
    const reply = await fetch(address, { signal: AbortSignal.timeout(TIMEOUT) });
    const page = new DOMParser().parseFromString(await reply.text(), "text/html");
    // A proxy answers with a page of its own when the daemon has gone.
    if (!page.querySelector("main[data-view]")) throw new Error(`HTTP ${reply.status}`);
    return page;
  };

  const replace = (old, fresh) => {
    const folds = old.querySelectorAll("details");
    fresh.querySelectorAll("details").forEach((fold, place) => (fold.open = folds[place]?.open));
    if (old.isEqualNode(fresh)) return;
    const focused = old.contains(document.activeElement) ? document.activeElement : null;
    old.replaceWith(fresh);
    if (!focused) return;
    const key = (element) => element.id || element.getAttribute("href");
    const same = [...fresh.querySelectorAll("[id], [href]")].find((e) => key(e) === key(focused));
    same?.focus({ preventScroll: true });
  };

  const show = (page) => {
    const [main, freshMain] = [document, page].map((root) => root.querySelector("main"));
    if (main.dataset.view !== freshMain.dataset.view) replace(main, freshMain);
    for (const fresh of page.querySelectorAll("[data-live]")) {
      replace(document.getElementById(fresh.id), fresh);
    }
    document.title = page.title;
    document.dispatchEvent(new Event("refreshed"));
  };

  const showGone = () => {
    const title = "The daemon does not answer", then = document.querySelector("#clock time");
    document.title = `${title} · collector`;
    document.querySelector("#gone h2").textContent = title;
    document.querySelector("#gone p").textContent = "It has stopped, or cannot be reached from " +
      `here. What follows is as it was on ${then.textContent}. This page keeps trying.`;
  };

  const refresh = async () => {
    if (isWaiting) return;
    isWaiting = true;
    const page = await fetchPage().catch(() => null);
    isWaiting = false;
    document.body.classList.toggle("gone", !page);
    if (page) show(page);
    else showGone();
  };

  setInterval(refresh, EVERY);
  // A tab that was asleep, or that comes back from the history, may be hours old.
  document.addEventListener("visibilitychange", () => document.hidden || refresh());
  addEventListener("pageshow", (event) => event.persisted && refresh());
  addEventListener("online", refresh);
}
