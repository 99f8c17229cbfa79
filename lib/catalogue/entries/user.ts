import { group, INT_MAX, inVm, range, setting } from '../define.ts';

const count = range(0, INT_MAX);
const inotify = { since: '4.11', config: ['INOTIFY_USER'] };
const fanotify = { since: '5.13', config: ['FANOTIFY'] };

// The limits of all of a user namespace's ancestors bind too.
export const user = group('user', { since: '4.9', namespace: 'user', trial: inVm() })({
  max_cgroup_namespaces: setting(count, 'How many cgroup namespaces one user may have.'),
  max_ipc_namespaces: setting(count, 'How many IPC namespaces one user may have.'),
  max_mnt_namespaces: setting(count, 'How many mount namespaces one user may have.'),
  max_net_namespaces: setting(count, 'How many network namespaces one user may have.'),
  max_pid_namespaces: setting(count, 'How many PID namespaces one user may have.'),
  max_time_namespaces: setting(count, 'How many time namespaces one user may have.', { since: '5.7' }),
  max_user_namespaces: setting(count, 'How many user namespaces one user may have.'),
  max_uts_namespaces: setting(count, 'How many UTS namespaces one user may have.'),
  max_binfmt_misc_interpreters: setting(count, 'How many interpreters one user may have binfmt_misc hold open.', {
    since: '7.3',
    config: ['BINFMT_MISC'],
  }),
  max_inotify_instances: setting(count, 'How many inotify instances one user may have in this user namespace.', {
    ...inotify,
    alias: 'fs.inotify.max_user_instances',
  }),
  max_inotify_watches: setting(count, 'How many inotify watches one user may have in this user namespace.', {
    ...inotify,
    alias: 'fs.inotify.max_user_watches',
  }),
  max_fanotify_groups: setting(count, 'How many fanotify groups one user may have in this user namespace.', {
    ...fanotify,
    alias: 'fs.fanotify.max_user_groups',
  }),
  max_fanotify_marks: setting(count, 'How many fanotify marks one user may have in this user namespace.', {
    ...fanotify,
    alias: 'fs.fanotify.max_user_marks',
  }),
});
