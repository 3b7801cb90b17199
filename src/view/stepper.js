// Shows one step of one episode. Everything from the data is set as text, never as HTML.
{
  const episodes = JSON.parse(document.getElementById("episodes").textContent);
  const [choice, slider, counter, story, panels] = ["select", "input", "output", "#story", ".panels"].map(
    (selector) => document.querySelector(`#stepper ${selector}`),
  );

  const element = (tag, properties, ...children) => {
    const made = Object.assign(document.createElement(tag), properties);
    made.append(...children);
    return made;
  };

  const bar = ([name, number, length], isMarked) => {
    const row = element("div", { className: isMarked ? "bar marked" : "bar", title: name });
    row.append(element("span", {}, name), element("span", {}, number));
    row.style.setProperty("--length", `${length}%`);
    return row;
  };

  const panel = ({ title, text, image, bars, marked }) => {
    const content = image ? [element("img", { src: image, alt: title })]
      : bars ? bars.map((row, at) => bar(row, at === marked))
      : [element("p", {}, text)];
    return element("div", {}, element("h4", {}, title), ...content);
  };

  const show = (wanted) => {
    const steps = episodes[choice.selectedIndex];
    const time = Math.max(0, Math.min(wanted, steps.length - 1));
    slider.max = steps.length - 1;
    slider.value = time;
    counter.textContent = `step ${time + 1} of ${steps.length}`;
    story.textContent = steps[time].story;
    panels.replaceChildren(...steps[time].panels.map(panel));
  };

  episodes.forEach((_, at) => choice.append(element("option", {}, `Episode ${at + 1}`)));
  choice.onchange = () => show(0);
  slider.oninput = () => show(slider.valueAsNumber);
  document.getElementById("back").onclick = () => show(slider.valueAsNumber - 1);
  document.getElementById("on").onclick = () => show(slider.valueAsNumber + 1);
  if (episodes.length) show(0);
}
