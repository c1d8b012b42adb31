"use strict";
const main = document.querySelector("main");
const [rate, mu] = [Number(main.dataset.rate), Number(main.dataset.mu)];
let speakers = null; // made at the first click, since browsers refuse sound before one
let playing = null;

const spanOf = (element) => [Number(element.dataset.start), Number(element.dataset.end)];

function stop() {
  playing?.source.stop();
  playing?.motion.cancel();
  playing = null;
}

// The sound is in signed mu-law bytes.
function samplesOf(card, from, to) {
  const bytes = atob(card.dataset.sound).slice(Math.round(from * rate), Math.round(to * rate));
  return Float32Array.from(bytes, (byte) => {
    const level = ((byte.charCodeAt(0) << 24) >> 24) / 127;
    return (Math.sign(level) * ((1 + mu) ** Math.abs(level) - 1)) / mu;
  });
}

function play(element) {
  stop();
  const card = element.closest("article");
  const [start, end] = spanOf(card);
  const [from, to] = spanOf(element).map((time) => Math.min(Math.max(time, start), end) - start);
  const samples = samplesOf(card, from, to);
  if (!samples.length) return;
  speakers ??= new AudioContext();
  const buffer = new AudioBuffer({ length: samples.length, sampleRate: rate });
  buffer.copyToChannel(samples, 0);
  const source = new AudioBufferSourceNode(speakers, { buffer });
  source.connect(speakers.destination);
  source.start();
  const path = [from, to].map((time) => ({ left: `${(100 * time) / (end - start)}%`, visibility: "visible" }));
  const cursor = card.querySelector(".cursor");
  playing = { source, motion: cursor.animate(path, 1000 * (to - from)) };
  follow(cursor, playing.motion);
}

function follow(cursor, motion) {
  if (motion.playState !== "running") return;
  const view = cursor.closest(".window");
  const seen = cursor.offsetLeft - view.scrollLeft;
  if (seen < 0 || seen > view.clientWidth) view.scrollLeft = cursor.offsetLeft;
  requestAnimationFrame(() => follow(cursor, motion));
}

function focus(button) {
  button?.focus({ preventScroll: true });
  button?.closest("article").scrollIntoView({ block: "nearest" });
  button?.scrollIntoView({ block: "nearest", inline: "nearest" });
}

main.addEventListener("click", ({ target }) => {
  if (target.matches(".play, .word, .phone")) play(target);
  if (target.matches("button")) target.focus(); // Safari does not do so itself
});

document.addEventListener("keydown", (event) => {
  if (event.key === "Escape") stop();
  if (event.altKey || event.ctrlKey || event.metaKey || event.shiftKey) return;
  const card = document.activeElement.closest("article");
  const buttons = [...(card?.querySelectorAll("button") ?? [])];
  const place = buttons.indexOf(document.activeElement);
  const moves = {
    ArrowLeft: () => buttons[place - 1],
    ArrowRight: () => buttons[place + 1],
    ArrowUp: () => card?.previousElementSibling?.querySelector(".play"),
    ArrowDown: () => (card ? card.nextElementSibling : main)?.querySelector(".play"),
  };
  const next = moves[event.key]?.();
  if (!next) return;
  event.preventDefault();
  focus(next);
});

for (const mark of document.querySelectorAll(".worst")) {
  const view = mark.closest(".window");
  view.scrollLeft = mark.offsetLeft - view.clientWidth / 2;
}
