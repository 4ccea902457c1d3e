function tracker = new_tracker(o)
    % NEW_TRACKER  The filter o before any measurement. The loads that it estimates follow z in its
    %   state, and load_covariance has their columns of that state's covariance.
    loaded = find(o.load_noise);
    spreads = pyrolpv.internal.spread(o.model.u_range);
    own = zeros(o.model.n_z + numel(loaded), numel(loaded));
    own(o.model.n_z + 1:end, :) = diag((0.3 * spreads(loaded)) .^ 2);
    % As if after a streak of wild samples, so that an unusual first state is believed at once.
    tracker = struct('z', o.z_mean, 'covariance', o.z_covariance, 'load', zeros(o.model.n_u, 1), ...
                     'load_covariance', own, ...
                     'usual', zeros(o.model.n_y, 1), 'streak', 7 * ones(o.model.n_y, 1));
end
