// The terminal's page. The console opens it in a new tab, which gets a copy of the saved token.
import { FitAddon } from '@xterm/addon-fit';
import { Terminal } from '@xterm/xterm';
import { decoded } from '../state/fragment.js';
import { savedToken } from '../state/saved-token.js';
import { excerpt } from '../text/visible.js';
import { startSession } from './session.js';

const element = (name: string): HTMLElement => document.getElementById(name) ?? document.body;
const [status, action, screen] = [element('status'), element('action'), element('screen')];
const [id = '', command = ''] = location.hash.slice(1).split('/').map(decoded);

const terminal = new Terminal({
  fontFamily: getComputedStyle(document.body).getPropertyValue('--mono'),
  fontSize: 14,
  // In some fonts, the underscore lies below a line of the default height.
  lineHeight: 1.15,
  scrollback: 5000,
  // A device must not be able to make the page open an address.
  linkHandler: { activate: () => undefined },
});
const fit = new FitAddon();
terminal.loadAddon(fit);
terminal.open(screen);
fit.fit();
new ResizeObserver(() => fit.fit()).observe(screen);
element('title').textContent = `${excerpt(command, 100)} on ${excerpt(id, 100)}`;
document.title = `${excerpt(id, 100)} · terminal`;

function show(text: string, label: string, act: () => void): void {
  status.textContent = excerpt(text, 500);
  action.textContent = label;
  action.onclick = act;
}

function connect(): void {
  const token = savedToken();
  if (token === undefined) {
    show('You are not signed in.', 'Open the console', () => location.assign('..'));
    return;
  }
  terminal.reset();
  const leave = startSession(
    terminal,
    { id, command, token },
    {
      started() {
        show('Connected', 'Leave', leave);
        terminal.focus();
      },
      ended: (how) => show(how, 'Connect again', connect),
    },
  );
  show('Connecting…', 'Leave', leave);
}

function originOfOpener(): string | undefined {
  try {
    return (window.opener as Window | null)?.location.origin;
  } catch {
    // The opener is another site's page.
    return undefined;
  }
}

// A link must not start a program, so this tab connects by itself only if the console opened it.
if (originOfOpener() === location.origin) connect();
else show('', 'Connect', connect);
window.opener = null;
