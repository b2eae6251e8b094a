export { chat } from './chat.ts';
export { job } from './job.ts';
export { request } from './request.ts';
