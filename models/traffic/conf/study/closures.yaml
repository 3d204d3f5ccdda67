title: Which bridge carries traffic, on roads that SUMO simulates
# Nothing is tuned on cases from 30000 on. After a change to the verdicts, publish from new ones.
sweeps:
  - scenario=closure closure.case=range(30000,30048) filter=local_enkf,enkf,california
  - >-
    scenario=closure closure.case=30000,30001 filter=local_enkf,california
    closure.readings=drawn,five_minutes,speeds,five_minute_speeds
    closure.story=closed,one_lane,crawl,reopened,night,dead_of_night,detour,cordon,frozen_near,frozen_feed,silent_near,zeros_near,power_loss,everyone_stops,crash_elsewhere,evacuation,two_closed,crawl_and_closed
