/**
 * A program that starts the daemon and then exits, so that the daemon is not a descendant of the
 * shim. Some agents kill their shim together with every process below it.
 */
import { locateHome } from '../../platform/home/home.js';
import { CLI_SCRIPT_PATH, reportStartToParent, spawnInBackground } from './start.js';

const home = locateHome(process.env);
reportStartToParent(await spawnInBackground(home, [CLI_SCRIPT_PATH, 'serve', '--background']));
