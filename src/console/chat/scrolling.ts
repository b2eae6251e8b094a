import { useSignal } from '@preact/signals';
import { useLayoutEffect, useRef } from 'preact/hooks';

const NEAR_PX = 40;

/** Keeps a transcript at its end as it grows, unless the reader has scrolled up or is expanding something. */
export function useStickyEnd(firstKey: string | undefined) {
  const scroller = useRef<HTMLDivElement>(null);
  const isAtEnd = useSignal(true);
  const last = useRef({ top: 0, first: undefined as HTMLElement | null | undefined, offset: 0 }).current;

  function toEnd() {
    isAtEnd.value = true;
    scroller.current?.scrollTo({ top: scroller.current.scrollHeight });
  }

  useLayoutEffect(() => {
    const box = scroller.current;
    if (!box?.firstElementChild) return undefined;
    const isNearEnd = () => box.scrollHeight - box.scrollTop - box.clientHeight < NEAR_PX;
    const observer = new ResizeObserver(() => (isAtEnd.peek() || isNearEnd()) && toEnd());
    observer.observe(box);
    observer.observe(box.firstElementChild);
    box.addEventListener('scroll', () => {
      if (isNearEnd() || box.scrollTop < last.top) isAtEnd.value = isNearEnd();
      last.top = box.scrollTop;
    });
    box.addEventListener('click', ({ target }) => {
      const isUnfolding =
        target instanceof Element && target.closest('details:not([open]), .long-text button, [aria-expanded]');
      if (isUnfolding && box.scrollHeight > box.clientHeight) isAtEnd.value = false;
    });
    return () => observer.disconnect();
  }, []);

  // Earlier turns come in above, and must not move what is being read.
  useLayoutEffect(() => {
    const box = scroller.current;
    if (box && last.first?.isConnected && !isAtEnd.peek()) box.scrollTop += last.first.offsetTop - last.offset;
    last.first = box?.querySelector('article');
    last.offset = last.first?.offsetTop ?? 0;
  }, [firstKey]);

  return { scroller, isAtEnd: isAtEnd.value, toEnd };
}
