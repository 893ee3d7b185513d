#include "core/base/rate.h"

#include "core/base/timer.h"

#define TOKEN MS_PER_SECOND

int64_t
rate_delay(struct rate *rate)
{
    if (!rate->per_second) {
        return 0;
    }
    int64_t now = time_now();
    int64_t refill_time = rate->spent / rate->per_second + 1;
    int64_t elapsed = MIN(now - rate->updated, refill_time);
    rate->spent = MAX(rate->spent - elapsed * rate->per_second, 0);
    rate->updated = now;

    int64_t missing = rate->spent + TOKEN - rate->burst * TOKEN;
    return missing > 0 ? (missing - 1) / rate->per_second + 1 : 0;
}

bool
rate_take(struct rate *rate)
{
    return rate_take_many(rate, 1);
}

bool
rate_take_many(struct rate *rate, uint32_t n)
{
    if (rate_delay(rate)) {
        return false;
    }
    rate->spent += rate->per_second ? n * TOKEN : 0;
    return true;
}
