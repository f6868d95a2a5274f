// What holds on every page, whatever is rendered.
import { options } from 'preact';

/** What would turn the text around it, or show as nothing. Line breaks and tabs are left as they are. */
const HIDDEN = /(?![\t\n\r])[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu;

/** Longer than a double tap, and than the time from aiming at a button to pressing it. */
export const SETTLE_MS = 700;
const JITTER_PX = 8;

const spelledOut = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;

/** If `render` takes the focused element away, the focus goes to the nearest link or heading that is left. */
function keepingFocus(render: () => void): void {
  const path: Element[] = [];
  for (let element = document.activeElement; element; element = element.parentElement) path.push(element);
  render();
  if (path[0]?.isConnected !== false || document.activeElement !== document.body) return;
  const heirs = path.filter(({ isConnected }) => isConnected).map((each) => each.querySelector<HTMLElement>('.heir'));
  heirs.find(Boolean)?.focus({ preventScroll: true });
}

/** A browser drops the part of a selection that lies in a text which changes, such as a count. */
function keepingSelection(render: () => void): void {
  const selection = getSelection();
  const { anchorNode, anchorOffset = 0, focusNode, focusOffset = 0, isCollapsed } = selection ?? {};
  const lengths = [anchorNode, focusNode].map((node) => node?.nodeValue?.length);
  render();
  if (isCollapsed || !anchorNode?.isConnected || !focusNode?.isConnected) return;
  if (selection?.anchorOffset === anchorOffset && selection.focusOffset === focusOffset) return;
  const moved = (node: Node, offset: number, was: number | undefined): number =>
    Math.min(offset === was ? Infinity : offset, node.nodeValue?.length ?? node.childNodes.length);
  const [start, end] = [moved(anchorNode, anchorOffset, lengths[0]), moved(focusNode, focusOffset, lengths[1])];
  selection?.setBaseAndExtent(anchorNode, start, focusNode, end);
}

const places = new WeakMap<Element, { x: number; y: number; meaning: string; timer: number }>();

/**
 * A control of the class `steady` takes no click until it has stayed as it is for a moment. So a click that was aimed at
 * something else, or that is the second half of a double tap, changes nothing.
 */
function holdBackClicks(): void {
  const isAsking = document.querySelector('dialog[open]') !== null;
  const controls = Array.from(
    document.querySelectorAll('.steady'),
    (each) => [each, each.getBoundingClientRect()] as const,
  );
  for (const [control, { left, top }] of controls) {
    const isFixed = control.closest('dialog, .chosen') !== null;
    const [x, y, was] = [left, top + (isFixed ? 0 : scrollY), places.get(control)];
    const meaning = `${isAsking} ${control.textContent}`;
    if (was?.meaning === meaning && Math.hypot(was.x - x, was.y - y) < JITTER_PX) continue;
    clearTimeout(was?.timer);
    control.toggleAttribute('data-moved', true);
    places.set(control, { x, y, meaning, timer: setTimeout(() => control.removeAttribute('data-moved'), SETTLE_MS) });
  }
}

export function setUpRendering(): void {
  // The node for a text has that text as its props.
  options.vnode = (node: { props: unknown }) => {
    if (typeof node.props === 'string') node.props = node.props.replace(HIDDEN, spelledOut);
  };
  options.debounceRendering = (render) => queueMicrotask(() => keepingFocus(() => keepingSelection(render)));
  const changes = { subtree: true, childList: true, characterData: true, attributeFilter: ['open'] };
  new MutationObserver(holdBackClicks).observe(document.body, changes);
}
