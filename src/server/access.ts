export { type Policy, permitsAll } from "../access/rules.js";
