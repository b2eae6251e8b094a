import { to } from '../data/route.ts';
import type { IconName } from '../ui/icon.tsx';

/** The main views. `key` goes there after `g`. */
export const NAV_ITEMS: { name: string; href: string; icon: IconName; key: string; views: string[] }[] = [
  { name: 'New chat', href: to.newChat(), icon: 'plus', key: 'c', views: [] },
  { name: 'Search chats', href: to.search(), icon: 'search', key: 'f', views: ['search'] },
  { name: 'Inbox', href: to.inbox(), icon: 'inbox', key: 'i', views: ['inbox'] },
  { name: 'Jobs', href: to.jobs(), icon: 'jobs', key: 'j', views: ['jobs'] },
  { name: 'Tasks', href: to.tasks(), icon: 'task', key: 't', views: ['tasks'] },
  { name: 'Pipelines', href: to.pipelines(), icon: 'pipeline', key: 'p', views: ['pipelines', 'runs'] },
  { name: 'Schedules', href: to.schedules(), icon: 'calendar', key: 'd', views: ['schedules'] },
  { name: 'Memories', href: to.memories(), icon: 'memory', key: 'm', views: ['memories'] },
  { name: 'Usage', href: to.usage(), icon: 'chart', key: 'u', views: ['usage'] },
  { name: 'Swarm', href: to.swarm(), icon: 'swarm', key: 's', views: ['swarm'] },
];
