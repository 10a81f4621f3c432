"""Track echoes with a tracker of your own choice: here Stone Soup's JPDA on an unscented filter.

python examples/own_tracker.py SITE PLAN EVENTS...
"""

import sys

from stonesoup.dataassociator.probability import JPDA
from stonesoup.deleter.time import UpdateTimeStepsDeleter
from stonesoup.hypothesiser.probability import PDAHypothesiser
from stonesoup.models.transition.linear import CombinedLinearGaussianTransitionModel, ConstantVelocity
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.tracker.simple import MultiTargetMixtureTracker
from stonesoup.updater.kalman import UnscentedKalmanUpdater

from crtpulse.io import EventLog, load_plan, load_site, merge_logs
from crtpulse.locate.tracking import BistaticInitiator, EchoReader

site_path, plan_path, *event_paths = sys.argv[1:]
site, plan = load_site(site_path), load_plan(plan_path)

predictor = KalmanPredictor(CombinedLinearGaussianTransitionModel([ConstantVelocity(100)] * site.dimensions))
# No measurement model here: each detection brings its own.
updater = UnscentedKalmanUpdater()
hypothesiser = PDAHypothesiser(predictor, updater, clutter_spatial_density=1e-6, prob_gate=0.9999)
tracker = MultiTargetMixtureTracker(
    detector=EchoReader(events=merge_logs([EventLog(path) for path in event_paths]), site=site, plan=plan),
    initiator=BistaticInitiator(site=site, plan=plan),
    deleter=UpdateTimeStepsDeleter(20),
    data_associator=JPDA(hypothesiser),
    updater=updater,
)

for _ in tracker:
    pass
for track in sorted(tracker.tracks, key=lambda track: track.state_vector[0]):
    print(f"{len(track)} steps, ending at", *(f"{value_m:.1f}" for value_m in track.state_vector[::2, 0]))
