import { signal } from '@preact/signals';
import type { ComponentChildren } from 'preact';
import { useEffect, useLayoutEffect, useRef } from 'preact/hooks';
import { cut } from '../../protocol/text.ts';
import { route } from '../data/route.ts';
import { isPhone } from '../data/screen.ts';
import { inboxCount } from '../data/shared.ts';
import { Button } from './button.tsx';

export const isMenuOpen = signal(false);

interface Props {
  title: string;
  /** The parent list, shown as a breadcrumb. */
  above?: { name: string; href: string };
  /** Goes beside the title. */
  badges?: ComponentChildren;
  actions?: ComponentChildren;
  /** A bare page lays itself out and scrolls by itself. */
  isBare?: boolean;
  children: ComponentChildren;
}

export function Page({ title, above, badges, actions, isBare, children }: Props) {
  const count = inboxCount.value;
  useEffect(() => {
    document.title = `${count && `(${count}) `}${cut(title, 60)} · evercrew`;
  }, [title, count]);
  const openMenu = () => {
    isMenuOpen.value = true;
  };
  return (
    <>
      <header class="page-head">
        {isPhone.value && (
          <span class={count ? 'has-news' : ''}>
            <Button
              kind="quiet"
              icon="menu"
              label={count ? `Menu, ${count} in the inbox` : 'Menu'}
              onClick={openMenu}
            />
          </span>
        )}
        {above && (
          <a class="crumb" href={above.href}>
            {above.name}
          </a>
        )}
        <h1 dir="auto">{cut(title, 200)}</h1>
        {badges}
        <div class="row page-actions">{actions}</div>
      </header>
      {isBare ? children : <PageBody>{children}</PageBody>}
    </>
  );
}

/** How far each entry of the tab's history was scrolled. */
const scrolledTo = new Map<string, number>();

/** On Back, it scrolls to where it was, as soon as enough of its content has loaded. */
export function PageBody({ children }: { children: ComponentChildren }) {
  const scroller = useRef<HTMLDivElement>(null);
  const { entry } = route.value;
  useLayoutEffect(() => {
    const box = scroller.current;
    if (!box?.firstElementChild) return undefined;
    let wanted = scrolledTo.get(entry);
    const observer = new ResizeObserver(() => {
      if (wanted === undefined) return;
      box.scrollTop = wanted;
      if (box.scrollTop >= wanted - 1) wanted = undefined;
    });
    observer.observe(box.firstElementChild);
    const done = new AbortController();
    const on = (name: string, listener: () => void) =>
      box.addEventListener(name, listener, { signal: done.signal, passive: true });
    on('scroll', () => wanted === undefined && scrolledTo.set(entry, box.scrollTop));
    for (const name of ['wheel', 'pointerdown', 'keydown'])
      on(name, () => {
        wanted = undefined;
      });
    return () => {
      observer.disconnect();
      done.abort();
    };
  }, [entry]);
  return (
    <div ref={scroller} class="page-scroll" tabIndex={0}>
      <div class="page-body">{children}</div>
    </div>
  );
}

export function Section(props: { title: string; aside?: ComponentChildren; children: ComponentChildren }) {
  return (
    <section class="section" aria-label={props.title}>
      <div class="section-head">
        <h2>{props.title}</h2>
        {props.aside}
      </div>
      {props.children}
    </section>
  );
}

/** Leaves out those that have no value. */
export function Facts({ facts }: { facts: Record<string, ComponentChildren> }) {
  return (
    <dl class="facts">
      {Object.entries(facts)
        .filter(([, value]) => value)
        .map(([name, value]) => (
          <div key={name}>
            <dt>{name}</dt>
            <dd>{value}</dd>
          </div>
        ))}
    </dl>
  );
}
