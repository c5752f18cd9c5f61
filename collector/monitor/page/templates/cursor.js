// Read the curves at any minute, with a mouse, a finger or the keyboard. All charts share a cursor.
{
  const paris = new Intl.DateTimeFormat("en-GB", {
    timeZone: "Europe/Paris", timeZoneName: "short",
    weekday: "short", day: "2-digit", hour: "2-digit", minute: "2-digit",
  });
  const figure = new Intl.NumberFormat("en-GB", { maximumFractionDigits: 3 });
  const parsed = new WeakMap();
  // The minute that was clicked or keyed. A mouse that only passes over leaves it as it is.
  let chosen = null, hovered = null;

  const charts = () => document.getElementById("charts");
  const number = (name) => Number(charts().dataset[name]);
  const current = () => chosen ?? number("cursor");
  const clamp = (minute) => {
    const inside = Math.max(number("start"), Math.min(minute, number("end") - 1));
    return inside - (inside % number("step"));
  };

  const reading = (output, minute) => {
    if (!parsed.has(output)) parsed.set(output, JSON.parse(output.dataset.readings));
    const { resolution, values, doubtful } = parsed.get(output);
    const index = Math.floor((minute - number("start")) / resolution);
    if (values[index] === null) return "no value";
    const doubt = doubtful.includes(index) ? ", incomplete" : "";
    return `${figure.format(values[index])} ${output.dataset.unit}${doubt}`;
  };

  const draw = (wanted) => {
    const minute = clamp(wanted), moment = new Date(minute * 60000);
    const time = paris.format(moment).replaceAll(",", "");
    const middle = minute + number("step") / 2 - number("start");
    for (const chart of charts().querySelectorAll("figure")) {
      const spoken = [time];
      for (const output of chart.querySelectorAll("[data-readings]")) {
        output.textContent = reading(output, minute);
        spoken.push(`${output.dataset.label} ${output.textContent}`);
      }
      chart.querySelector("time").textContent = time;
      chart.querySelector(".cursor").setAttribute("x", `${(100 * middle) / (number("end") - number("start"))}%`);
      chart.querySelector(".frame").setAttribute("aria-valuenow", minute);
      chart.querySelector(".frame").setAttribute("aria-valuetext", spoken.join(", "));
      chart.querySelector(".explain").href =
        `${charts().dataset.here}&at=${moment.toISOString().slice(0, 16)}Z`;
    }
  };
  const choose = (minute) => {
    hovered = null;
    draw((chosen = clamp(minute)));
  };

  const follow = (event) => {
    const frame = event.target.closest?.(".frame");
    if (!frame) return;
    const box = frame.querySelector(".plot").getBoundingClientRect();
    const share = (event.clientX - box.left) / box.width;
    const minute = Math.floor(number("start") + share * (number("end") - number("start")));
    if (event.pointerType !== "touch") {
      (event.buttons ? choose : draw)(minute);
      hovered = minute;
    } else if (event.type === "pointerup") {
      choose(minute);
    } else if (event.type === "pointermove" && Math.abs(event.clientX - touchedAt) > 12) {
      draw(minute);
    }
  };
  // A finger chooses only as it lifts. If it scrolls the page, the browser cancels it first.
  let touchedAt = 0;
  document.addEventListener("pointerdown", (event) => (touchedAt = event.clientX));
  for (const type of ["pointerdown", "pointermove", "pointerup"]) document.addEventListener(type, follow);
  document.addEventListener("pointerout", (event) => {
    if (event.target.closest(".frame") && !event.relatedTarget?.closest(".frame")) {
      hovered = null;
      draw(current());
    }
  });

  document.addEventListener("keydown", (event) => {
    if (!event.target.matches(".frame") || event.altKey || event.ctrlKey || event.metaKey) return;
    const step = event.shiftKey ? 60 : number("step");
    const move = {
      ArrowLeft: -step, ArrowDown: -step, ArrowRight: step, ArrowUp: step,
      PageDown: -60, PageUp: 60, Home: -Infinity, End: Infinity,
    }[event.key];
    if (move) {
      event.preventDefault();
      choose(current() + move);
    } else if (event.key === "Enter") {
      event.target.closest("figure").querySelector(".explain").click();
    }
  });

  document.addEventListener("click", ({ target }) => {
    if (target.dataset.move) choose(current() + target.dataset.move * number("step"));
    // On the overview, an hour that lacks something leads to the reason.
    if (target.dataset.at) {
      location.href = `${target.closest(".row").querySelector("a").href}&at=${target.dataset.at}`;
    }
  });

  const start = () => charts() && draw(hovered ?? current());
  document.documentElement.classList.add("scripted");
  document.addEventListener("refreshed", start);
  start();
}
