function varargout = frozen(m, p)
    % FROZEN  The LTI model with the scheduling held at p, without the offsets.
    %   sys = pyrolpv.frozen(m, p) gives a discrete-time ss with the model's names. Without the
    %   Control System Toolbox it warns, and gives a struct of A, B, C, D and Ts.
    %   [A, B, C, D] = pyrolpv.frozen(m, p) gives the matrices, and needs no toolbox.
    %
    %   p has n_p values; leave it out for a linear model. This is what LPV synthesis sees. It
    %   is not the small-signal response, in which p moves too: see pyrolpv.linearize.
    %
    %   See also pyrolpv.linearize, pyrolpv.schedule, pyrolpv.vertices.
    narginchk(1, 2);
    pyrolpv.internal.check_model(m);
    if nargin < 2
        p = [];
    end
    p = pyrolpv.internal.one_sample('p', p, m.n_p);
    varargout = pyrolpv.internal.lti(m, pyrolpv.internal.affine(m.M, p), nargout);
end
