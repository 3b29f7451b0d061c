-- Who goes next. Waiting replicas stand in a line, and each turn is one request.
--
-- The caller's turns are granted. Another's are offered: set aside until it calls, which a notice tells it to do.

-- How long an offer stands.
local GRACE = 250000

local slots_in_use, open = 0, {}
local function hold(cost, times)
    for measure, amount in pairs(cost) do
        open[measure] = (open[measure] or 0) + amount * times
    end
end
for _, replica in pairs(replicas) do
    slots_in_use = slots_in_use + replica.held + replica.offered
    hold(replica.open, 1)
    hold(replica.cost, replica.offered)
end

-- How long its next request must wait, by its own limits. NEVER if that takes a release or an answer.
local function wait_of(replica)
    if replica.slots > 0 and slots_in_use >= replica.slots then
        return NEVER
    end
    local wait = math.max(0, record.paused - now)
    for name, capacity in pairs(replica.capacities) do
        local meter = meters[name]
        local allowed = capacity - (open[meter.measure] or 0) - (replica.cost[meter.measure] or 0)
        wait = allowed < 0 and NEVER or math.max(wait, kind(meter).wait(meter, now, allowed))
    end
    return wait
end

local granted = 0
local function give_turn(replica)
    slots_in_use, replica.wants = slots_in_use + 1, replica.wants - 1
    hold(replica.cost, 1)
    if replica == caller then
        granted, caller.held = granted + 1, caller.held + 1
        for measure, amount in pairs(caller.cost) do
            caller.open[measure] = caller.open[measure] + amount
        end
        caller.cost = wishes[granted + 1] or {}
    else
        replica.offer_lapses = replica.offered > 0 and replica.offer_lapses or now + GRACE
        replica.offered = replica.offered + 1
    end
end

-- The caller takes up what it was offered, for whoever waits there now, and keeps its place if it has one.
while known and granted < known.offered and caller.wants > 0 and wait_of(caller) == 0 do
    give_turn(caller)
end
if caller.wants == 0 then
    leave_line(id)
elseif not known or known.wants == 0 then
    line[#line + 1] = id
end

-- Nobody passes one that must wait, unless their limits differ.
local waits, place = {}, 1
while line[place] do
    local replica = replicas[line[place]]
    waits[replica.limits] = waits[replica.limits] or wait_of(replica)
    if waits[replica.limits] > 0 then
        place = place + 1
    else
        waits[replica.limits] = nil
        give_turn(replica)
        local served = table.remove(line, place)
        line[#line + 1] = replica.wants > 0 and served or nil
    end
end

-- The first in line comes back when time alone will let it go. The second stands by, in case the first has died.
local next_lapse, come_back, places = NEVER, {}, {}
for other, replica in pairs(replicas) do
    if replica.offered > 0 then
        next_lapse, come_back[other] = math.min(next_lapse, replica.offer_lapses - now), 0
    elseif replica ~= caller then
        next_lapse = math.min(next_lapse, replica.expires - now)
    end
end
for _, waiter in ipairs(line) do
    local replica = replicas[waiter]
    local wait, ahead = waits[replica.limits], places[replica.limits] or 0
    if not come_back[waiter] then
        places[replica.limits] = ahead + 1
        if not replica.listens then
            -- It hears of no offer, so it must look before one could lapse.
            come_back[waiter] = math.min(wait * (ahead + 1), wait + GRACE / 2)
        elseif ahead < 2 then
            come_back[waiter] = math.min(wait, next_lapse) + ahead * GRACE
        end
    end
end
for other, wait in pairs(come_back) do
    local replica = replicas[other]
    if replica ~= caller and replica.listens and now + wait < replica.comes_back then
        replica.comes_back = now + wait
        -- A server may forbid it, and the replica then finds out when it next renews its lease.
        redis.pcall('PUBLISH', 'baton-sync:notices:' .. other, string.format('%d ', wait) .. KEYS[1])
    end
end
caller.comes_back = now + math.min(come_back[id] or NEVER, lease)
