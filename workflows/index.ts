export { chat } from './chat.ts';
export { job } from './job.ts';
export { pipeline } from './pipeline.ts';
export { request } from './request.ts';
