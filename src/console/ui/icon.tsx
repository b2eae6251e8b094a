const RING = 'M12 3.5a8.5 8.5 0 1 0 0 17 8.5 8.5 0 0 0 0-17';

const PATHS = {
  chat: 'M6 4.5h12a2.5 2.5 0 0 1 2.5 2.5v7a2.5 2.5 0 0 1-2.5 2.5h-7L6.5 20v-3.5H6A2.5 2.5 0 0 1 3.5 14V7A2.5 2.5 0 0 1 6 4.5',
  inbox: 'M3.5 13 6 5h12l2.5 8v4.5a1.5 1.5 0 0 1-1.5 1.5H5a1.5 1.5 0 0 1-1.5-1.5zm0 0h5l1 2.5h5l1-2.5h5',
  jobs: 'M4 6h8M8 12h9M13 18h7',
  pipeline: 'M3.5 9.5h5v5h-5zm12-6h5v5h-5zm0 12h5v5h-5zM8.5 12H12m3.5-6H12v12h3.5',
  swarm:
    'M12 3.5a2.5 2.5 0 1 0 .01 0M5.5 15a2.5 2.5 0 1 0 .01 0M18.5 15a2.5 2.5 0 1 0 .01 0M10.7 8.2l-4 7m6.6-7 4 7M8 17.5h8',
  plus: 'M12 5v14M5 12h14',
  minus: 'M5 12h14',
  close: 'M6 6l12 12M18 6 6 18',
  check: 'm5 12.5 4.5 4.5L19 7.5',
  chevron: 'm9.5 6 6 6-6 6',
  up: 'M12 19V5m-6 6 6-6 6 6',
  down: 'M12 5v14m-6-6 6 6 6-6',
  stop: 'M7 7h10v10H7z',
  retry: 'M4.5 12a7.5 7.5 0 1 0 2.6-5.7L4.5 8.5m0-4v4h4',
  steer: 'M5 19v-5a5 5 0 0 1 5-5h9m-4-4 4 4-4 4',
  trash: 'M4.5 7h15M9.5 7V4.5h5V7m-8 0 .8 12.5h9.4L17.5 7M10.3 11v5m3.4-5v5',
  copy: 'M9 9h11v11H9zm-3 6H4V4h11v2',
  download: 'M12 4v11m-4.5-4.5L12 15l4.5-4.5M5 19.5h14',
  external: 'M8 16 17 7M9 7h8v8',
  menu: 'M4 7h16M4 12h16M4 17h16',
  skill: 'M13 3.5 5.5 13.5H11l-.5 7 8-10.5H13z',
  model: 'M12 4c.7 4.5 3.5 7.3 8 8-4.5.7-7.3 3.5-8 8-.7-4.5-3.5-7.3-8-8 4.5-.7 7.3-3.5 8-8',
  clock: `${RING}m0 4V12l3 2`,
  alert: `${RING}m0 4.5v4.5m0 3.4v.1`,
  question: `${RING}M9.7 9.8a2.4 2.4 0 1 1 3.3 2.2c-.7.3-1 .8-1 1.4m0 2.7v.1`,
  ring: RING,
  done: `${RING}m-3.5 8.8 2.4 2.4 4.6-4.9`,
  failed: `${RING}M9.3 9.3l5.4 5.4m0-5.4-5.4 5.4`,
  barred: `${RING}M8.5 12h7`,
  spinner: 'M12 3.5a8.5 8.5 0 1 1-8.5 8.5',
  shield: 'M12 3.5 5 6v6c0 4 3 7 7 8.5 4-1.5 7-4.5 7-8.5V6zM9.3 12l2 2 3.5-4',
  system: 'M3.5 5h17v11h-17zM9 20h6m-3-4v4',
  light:
    'M12 8a4 4 0 1 0 .01 0M12 3v1.5m0 15V21m-9-9h1.5m15 0H21M5.6 5.6l1.1 1.1m10.6 10.6 1.1 1.1m0-12.8-1.1 1.1M6.7 17.3l-1.1 1.1',
  dark: 'M19.5 14.5A8 8 0 0 1 9.5 4.5a8 8 0 1 0 10 10',
  keyboard: 'M3 6.5h18v11H3zM7 10.5h.1m3.2 0h.1m3.2 0h.1m3.2 0h.1M8.5 14h7',
  leave: 'M10 4.5H5v15h5m0-7.5h10m-3.5-3.5L20 12l-3.5 3.5',
  logo: 'm8.5 9 3.5-3.5L15.5 9m-8.25 4.5L12 9.5l4.75 4M6 18l6-4.5 6 4.5',
};

export type IconName = keyof typeof PATHS;

export function Icon({ name }: { name: IconName }) {
  return (
    <svg class={`icon icon-${name}`} viewBox="0 0 24 24" aria-hidden="true">
      <path d={PATHS[name]} />
    </svg>
  );
}
