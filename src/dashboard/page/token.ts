// The token travels in a header. Unlike a cookie, that goes to no other port of the host and with no other page's request.

const KEY = `signalstalk.token:${location.pathname}`;
let token: string | undefined;

export function setToken(value: string): void {
  token = value;
  try {
    sessionStorage.setItem(KEY, value);
  } catch {
    // With storage blocked, the token lasts until the page is reloaded.
  }
}

export function getToken(): string | undefined {
  try {
    return (token ??= sessionStorage.getItem(KEY) ?? undefined);
  } catch {
    return undefined;
  }
}

/** Moves a token out of the address bar, and leaves the page that it names. Returns whether there was one. */
export function takeTokenFromAddress(): boolean {
  const given = /[#?&]token=([^&#]*)/.exec(location.href)?.[1];
  if (given === undefined) return false;
  const page = location.hash.startsWith('#/') ? location.hash.replace(/([#?&])token=[^&#]*&?/g, '$1') : '';
  history.replaceState(null, '', location.pathname + page.replace(/[#?&]$/, ''));
  // A plus is part of many tokens, and does not stand for a space.
  setToken(new URLSearchParams(`token=${given.replaceAll('+', '%2B')}`).get('token') ?? '');
  return true;
}
