/**
 * A click may bring something else under the pointer: the next approval moves up, or the next turn begins. A further click
 * on that very spot was most likely meant for what was there before.
 */
const NEAR_PX = 8;

let last: { x: number; y: number; about: string } | undefined;

const isNear = ({ clientX, clientY }: MouseEvent) => last && Math.hypot(clientX - last.x, clientY - last.y) < NEAR_PX;
const forget = () => {
  last = undefined;
};
addEventListener('keydown', forget, true);
for (const name of ['pointermove', 'pointerdown'] as const)
  addEventListener(name, (event) => isNear(event) || forget(), true);

/** Whether this click is about something else than the last one on its spot. It is so only once. */
export function isStrayClick(event: MouseEvent, about: string): boolean {
  const isStray = isNear(event) && last?.about !== about;
  // A key's click has no place.
  last = event.detail > 0 ? { x: event.clientX, y: event.clientY, about } : undefined;
  return isStray === true;
}
