/**
 * The field in which a person is typing. A live page can move or remove it in mid-word. It then gets the focus back, or
 * at least the keys that follow are not taken for shortcuts.
 */
let field: string | undefined;

addEventListener('pointerdown', () => setTypingIn(undefined), true);
addEventListener('hashchange', () => setTypingIn(undefined));
addEventListener('keydown', ({ key }) => ['Escape', 'Tab'].includes(key) && setTypingIn(undefined), true);

export function typingIn(): string | undefined {
  return field;
}

export function setTypingIn(name: string | undefined): void {
  field = name;
}
