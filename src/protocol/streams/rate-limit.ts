export { RateLimit, type Rates } from "../congestion/rate-limit.js";
